"""# Flagging rules

Each data set has 2,000 centers whose true log hazard ratios have a standard deviation of 0.15, with 2% of
them planted at a ratio of 2.5 instead. Sizes are log-uniform. A good rule flags about 5% of the ordinary
centers, in either direction, and nearly all of the planted ones as worse. Figures are means over 20
data sets. At 5% mortality a small center expects one or two events, and no rule can find it.
"""

from functools import partial

import centerwise as cw
from validation.harness import average_centers, replicate, table

RULES = {
    "Plain test": {},
    "Grouped empirical null": {"null": "empirical"},
    "Individualized empirical null": {"null": "individualized"},
    "Overdispersion": {"null": "overdispersed"},
    "Individualized, with FDR": {"null": "individualized", "multiplicity": "fdr"},
}
SCENARIOS = {
    "50 to 800 patients, 30% mortality": {"sizes": (50, 800), "mortality": 0.3},
    "25 to 400 patients, 50% mortality": {"sizes": (25, 400), "mortality": 0.5},
    "25 to 400 patients, 30% mortality": {"sizes": (25, 400), "mortality": 0.3},
    "25 to 400 patients, 5% mortality": {"sizes": (25, 400), "mortality": 0.05},
}


def one(options, seed):
    cohort, planted = average_centers(seed=seed, centers=2000, spread=0.15, planted=0.02, **options)
    results, shares = [method(cohort, horizon=1) for method in (cw.smr, cw.srr, cw.rmst)], []
    for rule in RULES.values():
        flags = [result.reflag(**rule).centers.flag for result in results]
        ordinary = [flag[~planted & (flag != "not assessed")] for flag in flags]
        shares.append(
            [(flag != "as expected").mean() for flag in ordinary]
            + [(flag[planted] == "worse").mean() for flag in flags]
        )
    return shares


def main():
    header = [
        "Rule",
        *(f"{kind}, {name}" for kind in ("Ordinary", "Planted") for name in ("SMR", "SRR", "RMST")),
    ]
    for title, options in SCENARIOS.items():
        means = replicate(partial(one, options), 20).mean(axis=0)
        table(
            title,
            header,
            [(rule, *(f"{x:.1%}" for x in row)) for rule, row in zip(RULES, means, strict=True)],
        )
