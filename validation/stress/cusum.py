"""The weighted CUSUMs on centers with equal care and unequal transplant rates, with everything estimated."""

import numpy as np
import pandas as pd

import centerwise as cw
from validation.harness import replicate, table

REGISTRIES = 20
RATES = {"¼": 0.25, "1": 1.0, "4": 4.0}
CENTERS_AT_EACH_RATE, OTHER_CENTERS, PATIENTS = 40, 60, 450
STUDIED = np.repeat(list(RATES.values()), CENTERS_AT_EACH_RATE)
BEGIN, END = 365, 1642
MODEL = {"horizon": 365, "dependent": "transplant", "dependent_adjust": "score + v"}
CHARTS = {
    "center": {"weighting": "center", "dependent_strata": "center"},
    "reference": {"weighting": "reference"},
}


def waiting_lists(rates, seed, ratio=1):
    return cw.simulate.sun(
        PATIENTS * len(rates), centers=len(rates), ratios=ratio, transplant_ratios=rates, seed=seed
    )


def against(fitted, made, as_new=False):
    data = made.data.assign(center=made.data.center + 10_000) if as_new else made.data
    return cw.cusum(data, history=made.history, reference=fitted.reference, begin=BEGIN, end=END).centers


def outcomes(equal, doubled, chart, use):
    """A row for each studied center: its false alarms, and the days until a doubled death rate is found."""
    equal = equal.iloc[: len(STUDIED)]
    return pd.DataFrame(
        {
            "chart": chart,
            "use": use,
            "rate": np.repeat(list(RATES), CENTERS_AT_EACH_RATE),
            "worse": equal.signal_worse.notna(),
            "better": equal.signal_better.notna(),
            "delay": np.nan if doubled is None else doubled.signal_worse.fillna(np.inf) - BEGIN,
        }
    )


def one_registry(seed):
    others = np.exp(np.random.default_rng(seed).normal(0, 0.7, OTHER_CENTERS))
    past = waiting_lists(np.append(STUDIED, others), 3 * seed)
    later, doubled = waiting_lists(STUDIED, 3 * seed + 1), waiting_lists(STUDIED, 3 * seed + 2, ratio=2)
    cohort, parts = past.cohort(), []
    for chart, options in CHARTS.items():
        fitted = cw.cusum(cohort, history=past.history, **MODEL, **options, begin=BEGIN, end=END, seed=seed)
        parts.append(outcomes(fitted.centers, None, chart, "the fitted period"))
        parts.append(outcomes(against(fitted, later), against(fitted, doubled), chart, "a later period"))
        if chart == "reference":
            new = against(fitted, later, as_new=True), against(fitted, doubled, as_new=True)
            parts.append(outcomes(*new, chart, "new centers"))
    return {"centers": pd.concat(parts).assign(registry=seed)}


def share(centers, side):
    """With its standard error, from the spread between registries: their centers share a reference."""
    by_registry = 100 * centers.groupby("registry")[side].mean()
    return f"{by_registry.mean():.1f} ± {by_registry.sem():.1f}"


def detection(delays):
    if delays.isna().all():
        return "", ""
    median = f"{delays.median():.0f}" if np.isfinite(delays.median()) else f"over {END - BEGIN:,}"
    return median, f"{np.isfinite(delays).mean():.0%}"


def main():
    centers = pd.concat(result["centers"] for result in replicate(one_registry, REGISTRIES))
    rows = [
        (f"`{chart}`", use, rate, share(cell, "worse"), share(cell, "better"), *detection(cell.delay))
        for (chart, use, rate), cell in centers.groupby(["chart", "use", "rate"], sort=False)
    ]
    header = (
        "Weighting",
        "Charted",
        "Transplant rate ×",
        "False worse, %",
        "False better, %",
        "Median days to find a doubled death rate",
        "Found in 3.5 years",
    )
    table("CUSUM: false alarms in 3.5 years (8% asked) when transplant rates differ", header, rows)
    print(
        f"\nEach of {REGISTRIES} simulated registries has {CENTERS_AT_EACH_RATE} centers at each of these "
        f"rates and {OTHER_CENTERS} whose rates have a log SD of 0.7,\nall with 100 patients a year. A row "
        f"is {REGISTRIES * CENTERS_AT_EACH_RATE} centers, and ± is a standard error. The `center` chart has "
        "a transplant model\nstratified by center, and no cap. Later periods and new centers are charted "
        "against the saved reference."
    )
