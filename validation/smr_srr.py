"""# SMR and SRR

The claims of He and Schaubel's Tables I to IV, on 1,000 simulated data sets each, with the paper's figures
in brackets. Their design cannot be rebuilt as printed (a coefficient of 0.2 on a covariate of mean 50 leaves
no censoring), so that covariate is centered and the true values are ours, by numerical integration. Compare
the pattern, not the digits. ESD is the standard deviation of the estimates and ASE the mean standard error.
"""

from functools import partial

import numpy as np

import centerwise as cw
from validation.harness import FALSE_FLAG_HEADER, beside, covers, false_flags, replicate, table

# The paper's (ESD, ASE, coverage) for centers 2, 6 and 10.
SETTINGS = {
    "I: 100 each": ({"setting": 1}, [(0.160, 0.154, 0.94), (0.155, 0.153, 0.94), (0.157, 0.153, 0.94)]),
    "II: 100 each": ({"setting": 2}, [(0.096, 0.093, 0.94), (0.174, 0.169, 0.94), (0.230, 0.238, 0.96)]),
    "II: 50 each": (
        {"setting": 2, "size": 50},
        [(0.135, 0.130, 0.93), (0.252, 0.238, 0.94), (0.344, 0.338, 0.95)],
    ),
    "II: 100 each, more censoring": (
        {"setting": 2, "last_censoring": 4.5},
        [(0.097, 0.097, 0.94), (0.172, 0.174, 0.95), (0.243, 0.244, 0.95)],
    ),
    "II: 125, 75 and 25": (
        {"setting": 2, "size": np.repeat([125, 100, 75, 50, 25], 2)},
        [(0.110, 0.106, 0.94), (0.256, 0.255, 0.95), (0.651, 0.632, 0.93)],
    ),
}
PAIRS = {
    3: (
        [0.227, 0.211, 0.658, 0.637, 1.050, 1.051, 1.500, 1.547, 1.881, 2.003],
        [0.221, 0.645, 1.044, 1.530, 1.996],
    ),
    4: (
        [0.319, 0.331, 0.931, 0.919, 1.484, 1.307, 2.070, 1.602, 2.551, 1.725],
        [0.345, 0.929, 1.386, 1.908, 2.329],
    ),
}


def one_srr(options, seed):
    made = cw.simulate.he_schaubel(**options, seed=seed)
    srr, truth = partial(cw.srr, made.cohort(), horizon=3), made.truth.srr.to_numpy()
    wald, fixed, skewed = srr(interval="wald").centers, srr(variance="fixed").centers, srr().centers
    values = np.array([wald.estimate - truth, wald.se, fixed.se, covers(wald, truth), covers(skewed, truth)])
    return np.where(wald.estimate.isna(), np.nan, values)


def accuracy():
    for label, (options, paper) in SETTINGS.items():
        runs, truth = replicate(partial(one_srr, options), 1000), cw.simulate.he_schaubel(**options).truth.srr
        for j, (esd, ase, coverage) in zip((1, 5, 9), paper, strict=True):
            bias, full, fixed, wald, skewed = np.nanmean(runs[:, :, j], axis=0)
            spread = beside(np.nanstd(runs[:, 0, j]), esd)
            yield (
                label,
                j + 1,
                truth[j],
                bias,
                spread,
                beside(full, ase),
                fixed,
                beside(wald, coverage, 2),
                f"{skewed:.2f}",
            )


def one_pair(setting, seed):
    cohort = cw.simulate.he_schaubel(setting, seed=seed).cohort()
    return [method(cohort, horizon=3).centers.estimate for method in (cw.smr, cw.srr)]


def pairs():
    for setting, (smr, srr) in PAIRS.items():
        runs, truth = replicate(partial(one_pair, setting), 1000), cw.simulate.he_schaubel(setting).truth
        mean, withheld = np.nanmean(runs, axis=0), np.isnan(runs[:, 1]).mean(axis=0)
        for j in range(10):
            direct = beside(truth.srr[j], srr[j // 2]), mean[1, j], f"{withheld[j]:.0%}"
            yield setting, j + 1, beside(truth.smr[j], smr[j]), mean[0, j], *direct


def main():
    header = (
        "Table",
        "Center",
        "True",
        "Bias",
        "ESD",
        "ASE, full",
        "ASE, fixed",
        "Wald covers",
        "Default covers",
    )
    table("Tables I and II: bias, standard errors and coverage of the SRR", header, accuracy())
    header = ("Setting", "Center", "True SMR", "Mean SMR", "True SRR", "Mean SRR", "SRR withheld")
    table("Tables III and IV: pairs of centers with equal hazards", header, pairs())
    methods = {
        "SMR, mid-p": partial(cw.smr, horizon=1),
        "SMR, exact": partial(cw.smr, horizon=1, test="exact"),
        "SMR, score": partial(cw.smr, horizon=1, test="score"),
        "SRR, skewed": partial(cw.srr, horizon=1),
        "SRR, Wald": partial(cw.srr, horizon=1, interval="wald"),
    }
    scenarios = {f"{share:.0%} mortality": {"mortality": share} for share in (0.05, 0.3)}
    title = "Truly average centers of 25 to 400 patients: 2.5% should be flagged on each side"
    table(title, FALSE_FLAG_HEADER, false_flags(methods, scenarios))
