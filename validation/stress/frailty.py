"""Few centers and two competing causes, of which only relapse differs between centers."""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize

import centerwise as cw
from validation.harness import replicate, table

DATA_SETS = 75
HORIZON = 5.0
RELAPSE_SD = 0.6
# Power is counted among centers whose hazard of relapse is at least this far from the typical one.
CLEAR_RATIO = 1.5
COEFFICIENTS = np.array([0.5, 0.3])
DISTRIBUTIONS = ("lognormal", "gamma")
MEASURES = ("Hazard ratio", "Excess incidence")


@dataclass(frozen=True)
class Design:
    label: str
    sizes: np.ndarray
    rates: tuple[float, float]
    equal: str = "hazard"  # what all centers share: the "hazard" of death, or its "incidence" at the horizon


DESIGNS = (
    Design("15 of 30, equal hazards of death", np.full(15, 30), (0.25, 0.06)),
    Design("12 of 25 to 400, equal hazards of death", np.geomspace(25, 400, 12).astype(int), (0.08, 0.06)),
    Design("15 of 60, equal incidence of death", np.full(15, 60), (0.08, 0.06), equal="incidence"),
)


def incidence(hazards, ratios):
    """Both causes' risks at the horizon, had all patients gone to a center with these hazard ratios."""
    total = hazards @ ratios
    return (-np.expm1(-total * HORIZON) / total) @ (hazards * ratios) / len(hazards)


def ratio_for_usual_deaths(hazards, relapse):
    """The hazard ratio of death that makes up for the patients whom relapse takes first."""
    usual = incidence(hazards, np.ones(2))[1]
    return optimize.brentq(lambda death: incidence(hazards, np.array([relapse, death]))[1] - usual, 0.1, 10)


def simulate(design, seed):
    """A cohort, and for each measure its true values as (centers, causes)."""
    rng, count = np.random.default_rng([13, seed]), len(design.sizes)
    center = np.repeat(np.arange(count), design.sizes)
    x = rng.normal(rng.normal(0, 0.3, count)[center])
    hazards = design.rates * np.exp(np.outer(x, COEFFICIENTS))
    ratios = np.column_stack((np.exp(rng.normal(0, RELAPSE_SD, count)), np.ones(count)))
    if design.equal == "incidence":
        ratios[:, 1] = [ratio_for_usual_deaths(hazards, relapse) for relapse in ratios[:, 0]]
    censoring = rng.uniform(2, 20, len(x))
    latent = np.column_stack((censoring, rng.exponential(1 / (hazards * ratios[center]))))
    data = pd.DataFrame(
        {"center": center, "time": latent.min(axis=1), "status": latent.argmin(axis=1), "x": x}
    )
    cohort = cw.Cohort(data, center="center", time="time", event="status", adjust="x", causes=[1, 2])
    risks = np.array([incidence(hazards, pair) for pair in ratios])
    return cohort, ratios, risks - risks.mean(axis=0)


def tally(centers, truth, ratios):
    """Counts of centers. Each cause's rows follow the centers' order."""
    relapse, death = (centers[centers.cause == cause] for cause in (1, 2))
    high, low = ratios[:, 0] > CLEAR_RATIO, ratios[:, 0] < 1 / CLEAR_RATIO
    return {
        "centers": len(death),
        "worse": (death.flag == "worse").sum(),
        "better": (death.flag == "better").sum(),
        "above": (death.lower > truth[:, 1]).sum(),
        "below": (death.upper < truth[:, 1]).sum(),
        "clear": (high | low).sum(),
        "found": (high & (relapse.flag == "worse")).sum() + (low & (relapse.flag == "better")).sum(),
        "covered": ((relapse.lower <= truth[:, 0]) & (truth[:, 0] <= relapse.upper)).sum(),
    }


def one_data_set(design, seed):
    cohort, ratios, excess = simulate(design, seed)
    counts = {}
    for distribution, interval in product(DISTRIBUTIONS, ("full", "plug_in")):
        fit = cw.frailty(cohort, horizon=HORIZON, distribution=distribution, interval=interval)
        # A gamma frailty is relative to the mean of all centers, and a lognormal one to their median.
        mean = np.exp(RELAPSE_SD**2 / 2) if distribution == "gamma" else 1.0
        counts[distribution, MEASURES[0], interval] = tally(
            fit.centers, ratios / [mean, 1], ratios / [mean, 1]
        )
        counts[distribution, MEASURES[1], interval] = tally(fit.excess_incidence().centers, excess, ratios)
    return counts


def rows(design):
    runs = replicate(partial(one_data_set, design), DATA_SETS)
    for distribution, measure in product(DISTRIBUTIONS, MEASURES):
        if design.equal == "incidence" and measure == MEASURES[0]:
            continue  # the hazards of death differ here, to make the incidences equal
        full, plug_in = (
            pd.DataFrame([run[distribution, measure, interval] for run in runs]).sum()
            for interval in ("full", "plug_in")
        )
        share, old = full / full.centers, plug_in / plug_in.centers
        yield (
            design.label,
            distribution,
            measure,
            f"{share.above:.1%} / {share.below:.1%}",
            f"{old.above:.1%} / {old.below:.1%}",
            f"{share.worse:.1%} / {share.better:.1%}",
            f"{full.found / full.clear:.0%} ({plug_in.found / plug_in.clear:.0%})",
            f"{share.covered:.1%} ({old.covered:.1%})",
        )


def main():
    header = (
        "Centers",
        "Distribution",
        "Measure",
        "Death: interval above / below the truth",
        "The same with `plug_in`",
        "Death: flagged worse / better",
        "Relapse: power",
        "Relapse: covers",
    )
    title = f"Frailty models with few centers, {DATA_SETS} simulated data sets for each design"
    table(title, header, (row for design in DESIGNS for row in rows(design)))
    print(
        f"\nLog hazard ratios of relapse have a standard deviation of {RELAPSE_SD}. Power is the share "
        f"flagged, in the right direction, of centers whose ratio is beyond {CLEAR_RATIO} either way. "
        'Figures in brackets are for `interval="plug_in"`.\n\n'
        "Where hazards of death are equal, its incidences are not: a center with more relapses has fewer "
        "patients left to die. Flags on that excess can therefore be true, and the error rate is the share "
        "of intervals that miss. In the other rows the truth is no difference, and every flag is false."
    )


if __name__ == "__main__":
    main()
