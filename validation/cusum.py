"""# Weighted CUSUM

Sun and colleagues' Tables I to III, with the paper's figures in brackets, and what the charts do on fresh
centers. The reference is fitted to one simulated population, and centers that it has never seen are charted
against it, as in monthly use. Their Table II takes weights and hazards as known; ours come from 200,000
patients, in whole days. Their Table I is from registry data, so only its pattern can be compared.
The variances under weighting are far above the paper's: in this design the weight has no bound, and a few
centers in a thousand hold a patient whose weight dominates the mean.
Table III's median is near the paper's mean.

Everything here is the paper's chart with its pooled limits (`limits_by="size"`). The last table shows how
those fail when transplant rates differ; the [stress study](stress.md) has the default limits and
`weighting="reference"` in that setting.
"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import centerwise as cw
from validation.harness import beside, table

WEIGHTED = {"dependent": "transplant", "dependent_adjust": "score + v"}
WINDOW = {"begin": 365, "end": 1642}
# Percent deaths and transplants; mean and variance of O − rE; mean and SD of both variance estimates.
TABLE_II = {
    (0.5, 0): (11.1, 0, -0.27, 55.4, 55.4, 6.8, 55.7, 2.5),
    (0.5, 1): (8.6, 32.4, -0.44, 66.4, 68.2, 29.0, 67.8, 6.5),
    (1, 0): (20.7, 0, 0.11, 103.6, 103.7, 8.6, 103.8, 4.5),
    (1, 1): (16.3, 29.6, -0.37, 125.2, 124.9, 36.0, 125.5, 12.6),
    (2, 0): (36.3, 0, -0.14, 179.0, 181.2, 10.7, 181.5, 8.2),
    (2, 1): (29.6, 24.6, 0.34, 220.0, 216.8, 39.3, 216.1, 21.8),
}
TABLE_III = {
    "No transplants": (0, 200_000, (20.35, 4.17, 20.77, 1.92, 20.77, 1.92)),
    "Reference from 200,000": (1, 200_000, (19.21, 5.63, 20.72, 2.14, 34.77, 5.36)),
    "Reference from 5,000": (1, 5000, (19.29, 5.43, 20.34, 2.19, 36.51, 10.47)),
}


def fit(made, weighted=True, **options):
    model = WEIGHTED | {"history": made.history} if weighted else {"cause": "died"}
    return cw.cusum(made.cohort(), horizon=365, limits_by="size", **model | options)


def chart(fresh, fitted, **options):
    history = fresh.history if fitted.info["dependent"] else None
    return cw.cusum(fresh.data, history=history, reference=fitted.reference, **options).centers


def table_ii():
    for (ratio, transplants), paper in TABLE_II.items():
        # With the reference fitted at this ratio, its E is the paper's rE.
        design = {"design": "II", "ratios": ratio, "transplant_ratios": transplants}
        fitted = fit(cw.simulate.sun(200_000, centers=20, **design), transplants, limit=5)
        fresh = cw.simulate.sun(500_000, centers=1000, **design, seed=1)
        centers, shares = (
            chart(fresh, fitted),
            [100 * (fresh.data.status == s).mean() for s in ("died", "transplant")],
        )
        excess, variances = centers.observed - centers.expected, centers[["empirical_variance", "variance"]]
        ours = [*shares, excess.mean(), excess.var(), *variances.agg(["mean", "std"]).T.to_numpy().ravel()]
        yield str(ratio), *map(beside, ours, paper, [1] * 8)


def table_iii():
    for label, (transplants, size, paper) in TABLE_III.items():
        fitted = fit(cw.simulate.sun(size, centers=10, transplant_ratios=transplants), transplants, limit=5)
        centers = chart(cw.simulate.sun(100_000, centers=1000, transplant_ratios=transplants, seed=1), fitted)
        ours = centers[["observed", "expected", "variance"]].agg(["mean", "std"]).T.to_numpy().ravel()
        yield label, *map(beside, ours, paper, [2] * 6), f"{centers.variance.median():.2f}"


def rates(centers):
    return [f"{centers[f'signal_{side}'].notna().mean():.1%}" for side in ("worse", "better")]


def renamed(made):
    return replace(made, data=made.data.assign(center=made.data.center + 10_000))


def limits_and_delays():
    limits, alarms = [], []
    for cap in ("no transplants", None, 20, 10, 5):
        design = {"transplant_ratios": int(cap != "no transplants")}
        model = {"weighted": False} if cap == "no transplants" else {"max_weight": cap}
        label = {None: "no cap", "no transplants": "no transplants"}.get(cap, f"cap {cap}")
        fitted = fit(cw.simulate.sun(90_000, centers=100, **design), **model, **WINDOW, resamples=2000)
        if cap is None:
            limits = [(f"{size / 4.5:.0f}", *rest) for size, *rest in fitted.limits.to_numpy()[2:].tolist()]
        for yearly in (30, 200):
            size = int(4.5 * yearly)
            same = renamed(cw.simulate.sun(1500 * size, centers=1500, **design, seed=yearly))
            doubled = renamed(cw.simulate.sun(300 * size, centers=300, ratios=2, **design, seed=yearly + 1))
            delay = chart(doubled, fitted, **WINDOW).signal_worse.fillna(np.inf) - WINDOW["begin"]
            median = f"{delay.median():.0f}" if np.isfinite(delay.median()) else "over 1,277"
            alarms.append(
                (
                    label,
                    yearly,
                    *rates(chart(same, fitted, **WINDOW)),
                    median,
                    f"{np.isfinite(delay).mean():.0%}",
                )
            )
    header = ("Patients a year", "O", "E", "Var", "Limit, worse", "Limit, better")
    table(
        "Table I: limits for 8% in 3.5 years, uncapped. The paper's rise from 5.66 to 8.33 between 30 and "
        "200 a year",
        header,
        limits,
    )
    header = (
        "Weights",
        "Patients a year",
        "False worse",
        "False better",
        "Median days to detect",
        "Detected in 3.5 years",
    )
    table(
        "False alarms in 1,500 fresh centers (8% asked), and detection of a doubled death rate in 300",
        header,
        alarms,
    )


def unequal_transplant_rates():
    ratios = np.tile([0.25, 1, 4], 200)
    made = cw.simulate.sun(600 * 450, centers=600, transplant_ratios=ratios)
    models = {
        "Unweighted": {"weighted": False},
        "Weighted, one transplant model": {},
        "Weighted, stratified by center": {"dependent_strata": "center"},
        "Weighted, stratified, cap 10": {"dependent_strata": "center", "max_weight": 10},
    }
    for label, options in models.items():
        centers = fit(made, **options, **WINDOW).centers
        for ratio, rows in centers.groupby(pd.Series(ratios)):
            yield label, str(ratio), rows.observed.sum() / rows.expected.sum(), *rates(rows)


def main():
    warnings.simplefilter("ignore", cw.CenterwiseWarning)
    header = (
        "r",
        "Deaths, %",
        "Transplants, %",
        "Mean O − rE",
        "Its variance",
        "Empirical variance",
        "SD",
        "Model variance",
        "SD",
    )
    table("Table II: 1,000 centers of 500 patients", header, table_ii())
    table(
        "Table III: 1,000 centers of 100 patients",
        ("Scenario", "O", "SD", "E", "SD", "Var", "SD", "Median Var"),
        table_iii(),
    )
    limits_and_delays()
    header = ("Chart", "Transplant rate ×", "O/E", "False worse", "False better")
    table(
        "Pooled limits, equal mortality and unequal transplant rates: 200 centers of 100 a year at each",
        header,
        unequal_transplant_rates(),
    )
