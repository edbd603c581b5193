"""# Lognormal frailty

Dharmarajan and colleagues' Tables 1 to 4, with the paper's figures in brackets. Every simulated data set was
fitted: a failed fit would stop the study. ESD is the standard deviation of the estimates and ASE the mean
standard error. In Table 1, θ₀ is minus the covariance and θ₁, θ₂ are what is left of each variance. With no
correlation the paper lists 0.125 for θ₁ and θ₂, where its text gives 0.25. Centers' errors are those of
`interval="plug_in"`, which takes the fitted variances as known, as the paper does.
"""

from functools import partial
from itertools import product

import numpy as np

import centerwise as cw
from validation.harness import beside, covers, replicate, table

RUNS, FEWER_RUNS = 500, 200
# (bias, ESD) in thousandths for β₁, β₂, θ₀, θ₁, θ₂; then the rejection rates of the LRT and the score test.
TABLES_1_2 = {
    (50, 20, -0.5): "7 75 2 72 -3 68 -1 88 5 87 416 358",
    (50, 20, 0): "0 75 2 74 22 36 -27 95 -21 89 6 32",
    (50, 50, -0.5): "-1 43 0 44 -2 51 3 66 -4 57 782 692",
    (50, 50, 0): "-1 43 -4 46 20 27 -20 73 -26 69 28 26",
    (100, 20, -0.5): "3 50 1 51 -5 53 3 66 -1 64 710 654",
    (100, 20, 0): "0 51 1 53 17 29 -19 74 -21 65 22 48",
    (100, 50, -0.5): "1 32 0 31 2 37 -1 43 0 41 982 960",
    (100, 50, 0): "-1 33 2 30 15 23 -17 53 -12 49 34 36",
}
# (bias, ESD, ASE, coverage, relative MSE) in thousandths, for cause 1 then cause 2.
TABLE_3 = {
    (20, 0.0): "-19 231 322 988 1113 -15 239 305 980 1084",
    (20, 0.5): "-175 241 297 970 1232 168 249 327 972 1248",
    (20, 1.0): "-276 244 276 870 1252 397 244 354 838 1700",
    (60, 0.0): "-10 202 231 968 1098 -5 187 210 976 1074",
    (60, 0.5): "-66 195 200 962 1142 70 209 240 958 1148",
    (60, 1.0): "-97 168 178 948 1227 219 219 276 890 1666",
    (100, 0.0): "-20 170 194 976 1095 -15 157 176 978 1065",
    (100, 0.5): "-76 150 167 964 1171 59 197 203 932 1123",
    (100, 1.0): "-95 141 149 928 1218 155 196 242 944 1494",
}
# The means of (ESD, ASE, coverage, relative MSE) over the 15 centers that the paper lists for each cause.
TABLE_4 = [(0.034, 0.037, 0.933, 1.197), (0.031, 0.033, 0.934, 1.218)]


def thousandths(text):
    return np.array(text.split(), dtype=float) / 1000


def one_fit(centers, size, correlation, seed):
    cohort = cw.simulate.dharmarajan(centers, size=size, correlation=correlation, seed=seed).cohort()
    fit = cw.frailty(cohort, horizon=0.4, structure="opposed", interval="plug_in")
    (first, common), (_, second) = fit.covariance.to_numpy()
    tests = [
        cw.correlation_test(cohort, horizon=0.4, method=method).p_value < 0.05 for method in ("lrt", "score")
    ]
    return [
        *fit.coefficients.estimate,
        -common,
        first + common,
        second + common,
        *covers(fit.coefficients, [0.5, 1.25]),
        *tests,
    ]


def tables_1_and_2():
    estimates, tests = [], []
    for (centers, size, correlation), text in TABLES_1_2.items():
        runs, paper = replicate(partial(one_fit, centers, size, correlation), RUNS), thousandths(text)
        design, common = (centers, size, str(correlation)), -0.25 * correlation
        for k, true in enumerate([0.5, 1.25, common, 0.25 - common, 0.25 - common]):
            ours = beside(runs[:, k].mean() - true, paper[2 * k]), beside(runs[:, k].std(), paper[2 * k + 1])
            estimates.append(
                (
                    *design,
                    ["β₁", "β₂", "θ₀", "θ₁", "θ₂"][k],
                    true,
                    *ours,
                    runs[:, 5 + k].mean() if k < 2 else "",
                )
            )
        tests.append((*design, *map(beside, runs[:, 7:].mean(axis=0), paper[10:])))
    design = ("Centers", "Size", "Correlation")
    table(
        f"Table 1: the opposed model, {RUNS} data sets",
        (*design, "Parameter", "True", "Bias", "ESD", "Covers"),
        estimates,
    )
    table("Table 2: rejections at 5%. Our LRT is two-sided", (*design, "LRT", "Score test"), tests)


def one_center(size, effect, seed):
    sizes = np.maximum(np.random.default_rng([1, seed]).normal(100, 40, 50), 20).round()
    effects = np.full((50, 2), np.nan)
    sizes[0], effects[0] = size, (effect, -effect)
    cohort = cw.simulate.dharmarajan(size=sizes, effects=effects, seed=seed).cohort()
    joint, apart = (
        cw.frailty(cohort, horizon=0.4, structure=s, interval="plug_in").centers.query("center == 1")
        for s in ("opposed", "independent")
    )
    errors = [np.log(rows.estimate) - effects[0] for rows in (joint, apart)]
    return [*errors, joint.se / joint.estimate, covers(joint, np.exp(effects[0]))]


def summarise(runs):
    error, apart, se, covered = runs.transpose(1, 0, 2)
    return np.array(
        [error.mean(0), error.std(0), se.mean(0), covered.mean(0), (apart**2).mean(0) / (error**2).mean(0)]
    ).T


def table_3():
    for (size, effect), text in TABLE_3.items():
        ours = summarise(replicate(partial(one_center, size, effect), FEWER_RUNS))
        for k, paper in enumerate(thousandths(text).reshape(2, 5)):
            yield size, k + 1, f"{effect * (1 - 2 * k) + 0:.1f}", *map(beside, ours[k], paper)


def one_excess(sizes, effects, seed):
    made = cw.simulate.dharmarajan(size=sizes, effects=effects, seed=seed)
    truth = made.truth.excess.to_numpy()
    joint, apart = (
        cw.frailty(made.cohort(), horizon=0.4, structure=s, interval="plug_in").excess_incidence(0.3).centers
        for s in ("opposed", "independent")
    )
    return [joint.estimate - truth, apart.estimate - truth, joint.se, covers(joint, truth)]


def table_4():
    fixed = cw.simulate.dharmarajan(seed=2018)
    effects = np.log(fixed.truth.hazard_ratio.to_numpy()).reshape(2, -1).T
    runs = replicate(partial(one_excess, fixed.data.groupby("center").size().tolist(), effects), RUNS)
    ours, truth = summarise(runs).reshape(2, 50, 5), fixed.truth.excess.to_numpy().reshape(2, 50)
    groups = {
        "lowest five": slice(5),
        "middle": slice(5, 45),
        "highest five": slice(45, 50),
        "all": slice(50),
    }
    for k, (name, ranks) in product(range(2), groups.items()):
        chosen = np.argsort(truth[k])[ranks]
        bias, *rest = ours[k, chosen].mean(axis=0)
        yield (
            k + 1,
            name,
            truth[k, chosen].mean(),
            bias,
            *map(beside, rest, TABLE_4[k] if name == "all" else [None] * 4),
        )


def main():
    tables_1_and_2()
    columns = ("True", "Bias", "ESD", "ASE", "Covers", "MSE if independent ÷ MSE")
    table(
        f"Table 3: one center's log hazard ratio, {FEWER_RUNS} data sets",
        ("Size", "Cause", *columns),
        table_3(),
    )
    title = f"Table 4: excess incidence at 0.3, {RUNS} data sets, averaged over our own draw of centers"
    table(title, ("Cause", "Centers", *columns), table_4())
