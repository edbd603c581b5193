"""# Additive gamma frailty

Rueten-Budde and colleagues' Tables 5 to 7, on 500 simulated data sets for each scenario, with the paper's
figures in brackets. Scenarios A to D have 5, 15, 30 and 50 centers; E and F have 15, and correlations that
the model cannot hold. ESD is the standard deviation of the estimates and ASE the mean standard error, over
the fits that are not on a boundary. The paper's independent model overestimates the variances (0.72 for 0.25
in A). Ours does not, and should not: each frailty alone is exactly gamma, whatever the correlation.
"Conditional" is the paper's interval. The last two columns of Table 6 are for `interval="plug_in"`.
"""

from functools import partial

import numpy as np

import centerwise as cw
from validation.harness import beside, covers, replicate, table

RUNS, PROFILED = 500, 100
# For each variance and the correlation: true, then the paper's mean, ASE, ESD and independent mean.
TABLE_5 = {
    "A": [(0.25, 0.20, 0.13, 0.15, 0.72), (0.25, 0.20, 0.13, 0.15, 0.59), (0.3, 0.29, 0.20, 0.29, None)],
    "B": [(0.25, 0.24, 0.10, 0.10, 0.57), (0.25, 0.24, 0.10, 0.10, 0.42), (0.3, 0.30, 0.21, 0.22, None)],
    "C": [(0.25, 0.25, 0.07, 0.08, 0.39), (0.25, 0.25, 0.08, 0.08, 0.30), (0.3, 0.33, 0.19, 0.17, None)],
    "D": [(0.25, 0.25, 0.06, 0.06, 0.29), (0.25, 0.24, 0.07, 0.07, 0.25), (0.3, 0.33, 0.16, 0.15, None)],
    "E": [(0.1, 0.09, 0.04, 0.04, 0.18), (0.3, 0.19, 0.08, 0.08, 0.41), (0.8, 0.67, 0.17, 0.15, None)],
    "F": [(0.25, 0.20, 0.08, 0.08, 0.51), (0.25, 0.20, 0.08, 0.09, 0.37), (-0.3, 0.02, 0.05, 0.06, None)],
}
# For each cause: bias, RMSE and coverage of the frailty, and RMSE of the incidence at 8.48.
TABLE_6 = {
    "A": [(0.10, 0.30, 0.39, 0.02), (0.10, 0.30, 0.49, 0.01)],
    "B": [(0.12, 0.23, 0.75, 0.03), (0.11, 0.24, 0.82, 0.03)],
    "C": [(0.10, 0.23, 0.88, 0.04), (0.09, 0.25, 0.91, 0.03)],
    "D": [(0.09, 0.25, 0.92, 0.05), (0.08, 0.28, 0.93, 0.04)],
    "E": [(0.04, 0.14, 0.86, 0.03), (0.10, 0.23, 0.80, 0.02)],
    "F": [(0.09, 0.20, 0.79, 0.03), (0.08, 0.22, 0.85, 0.03)],
}
LOST_OF_1200 = {"A": 138, "B": 35, "C": 83, "D": 58, "E": 154, "F": 4}


def one(scenario, seed):
    from centerwise._measures.frailty.components import estimates

    made = cw.simulate.rueten_budde(scenario, seed=seed)
    fit_with, truth = (
        partial(cw.frailty, made.cohort(), horizon=made.horizon, distribution="gamma", interval="plug_in"),
        made.truth,
    )
    try:
        fit = fit_with()
    except cw.FitError:
        return None
    excess, error = fit.excess_incidence(8.48).centers, fit.centers.estimate - truth.hazard_ratio
    true, parts = [row[0] for row in TABLE_5[scenario]], estimates(fit._optimum)
    ratios = truth.hazard_ratio.to_numpy()
    by_center = [
        error,
        error**2,
        covers(fit_with(interval="conditional").centers, ratios),
        (excess.incidence - truth.incidence) ** 2,
        covers(fit.centers, ratios),
        covers(excess, truth.excess.to_numpy()),
    ]
    return {
        "components": [parts.estimate, parts.se, [*np.diag(fit_with(structure="independent").covariance), 0]],
        "profile": covers(fit.components, true) if seed < PROFILED else np.full(3, np.nan),
        "centers": np.reshape(by_center, (6, 2, -1)).mean(axis=2),
        "noted": any("lognormal" in note for note in fit.info["notes"]),
    }


def main():
    variances, frailties, failures = [], [], []
    for scenario, rows in TABLE_5.items():
        runs = [run for run in replicate(partial(one, scenario), RUNS) if run is not None]
        mean = {key: np.nanmean([run[key] for run in runs], axis=0) for key in runs[0]}
        spread = np.nanstd([run["components"][0] for run in runs], axis=0)
        for k, (true, *paper) in enumerate(rows):
            estimate, se, independent = mean["components"][:, k]
            ours = [
                beside(a, b, 2) if b is not None else ""
                for a, b in zip((estimate, se, spread[k], independent), paper, strict=True)
            ]
            variances.append(
                (
                    scenario,
                    ["Variance 1", "Variance 2", "Correlation"][k],
                    str(true),
                    *ours,
                    f"{mean['profile'][k]:.2f}",
                )
            )
        for k, paper in enumerate(TABLE_6[scenario]):
            bias, square, conditional, incidence, full, excess = mean["centers"][:, k]
            ours = map(beside, (bias, np.sqrt(square), conditional, np.sqrt(incidence)), paper, [2] * 4)
            frailties.append((scenario, k + 1, *ours, full, excess))
        failures.append(
            (
                scenario,
                f"{RUNS - len(runs)} of {RUNS}",
                f"{LOST_OF_1200[scenario] / 1200:.1%}",
                f"{mean['noted']:.0%}",
            )
        )
    header = (
        "Scenario",
        "Parameter",
        "True",
        "Mean",
        "ASE",
        "ESD",
        "Mean, independent",
        f"Profile interval covers ({PROFILED} sets)",
    )
    table("Table 5: variances and correlation", header, variances)
    header = (
        "Scenario",
        "Cause",
        "Bias",
        "RMSE",
        "Conditional covers",
        "RMSE of incidence",
        "Plug-in covers",
        "Excess incidence covers",
    )
    table("Table 6: centers' frailties", header, frailties)
    table(
        "Table 7: lost fits", ("Scenario", "Lost", "Lost in the paper", "Pointed to the lognormal"), failures
    )
