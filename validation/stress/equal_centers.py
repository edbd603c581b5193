"""Run each default test over the crossed designs and the shuffled stroke trial."""

import sys
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import centerwise as cw
from validation.harness import replicate, table
from validation.stress.designs import STROKE_TRIAL, Crossed, shuffled_stroke_trial

# A new measure joins the study by a line here: its name, and a function of the cohort and the horizon.
TESTS = {
    "SMR": cw.smr,
    "SRR": cw.srr,
    "RMST": cw.rmst,
    "Risk": cw.risk,
}
# These shrink equal centers to par and cost more, so they get fewer data sets.
RANDOM_EFFECTS = {
    "Lognormal frailty": cw.frailty,
    "Lognormal excess incidence": lambda cohort, horizon: cw.frailty(
        cohort, horizon=horizon
    ).excess_incidence(),
    "Gamma frailty": partial(cw.frailty, distribution="gamma"),
    "Gamma excess incidence": lambda cohort, horizon: cw.frailty(
        cohort, horizon=horizon, distribution="gamma"
    ).excess_incidence(),
}
OF_RECURRENT_EVENTS = {"SMR, recurrent events": cw.smr, "SRR, recurrent events": cw.srr}
# These state no error rate, so they are reported and not judged.
BAYESIAN_RULES = {
    "Bayesian screening rule": lambda cohort, horizon: cw.smr(cohort, horizon=horizon).bayes("screening"),
    "Bayesian severe rule": lambda cohort, horizon: cw.smr(cohort, horizon=horizon).bayes("severe"),
}
DESIGNS = [
    Crossed(*levels)
    for levels in product((0, 0.5), ((25, 400), (100, 2000)), (0.05, 0.3, 0.6), ("light", "heavy"))
]
GROUPS = ("All", "Smallest", "Largest", "Most unusual")
LIMIT = 0.04


def _flags(test, trial):
    centers = trial.centers.assign(flag=test(trial.cohort, horizon=trial.horizon).centers.flag.to_numpy())
    return centers[centers.flag != "not assessed"]


def _false_flags(tests, draw, seed):
    """By test and group: centers, those flagged worse, and those flagged better."""
    trial, counts = draw(seed), []
    for test in tests.values():
        centers = _flags(test, trial)
        size, unusual = (centers[name].rank(pct=True, method="first") for name in ("n", "unusual"))
        groups = centers, centers[size <= 1 / 3], centers[size > 2 / 3], centers[unusual > 2 / 3]
        counts.append([[len(g), (g.flag == "worse").sum(), (g.flag == "better").sum()] for g in groups])
    return counts


def _found(tests, draw, seed):
    trial = draw(1000 + seed, planted=True)
    planted = [_flags(test, trial).query("planted") for test in tests.values()]
    return [[trial.centers.planted.sum(), (centers.flag == "worse").sum()] for centers in planted]


def _study(tests, label, draw, data_sets, planted_sets):
    print(f"  {', '.join(label)}", file=sys.stderr)
    counts = replicate(partial(_false_flags, tests, draw), data_sets).sum(axis=0)
    power = np.full(len(tests), np.nan)
    if planted_sets:
        planted, found = replicate(partial(_found, tests, draw), planted_sets).sum(axis=0).T
        power = found / planted
    for name, by_group, share in zip(tests, counts, power, strict=True):
        for group, (centers, worse, better) in zip(GROUPS, by_group, strict=True):
            yield name, label, group, centers, worse / centers, better / centers, share


def _cells():
    tests = TESTS | BAYESIAN_RULES
    for design in DESIGNS:
        count = 400 if design.sizes[1] <= 400 else 150
        single, recurrent = partial(design.draw, count=count), partial(design.draw_recurrent, count=count)
        yield from _study(tests, design.label, single, data_sets=30, planted_sets=6)
        yield from _study(RANDOM_EFFECTS, design.label, single, data_sets=3, planted_sets=2)
        yield from _study(OF_RECURRENT_EVENTS, design.label, recurrent, data_sets=12, planted_sets=3)
    if STROKE_TRIAL.exists():
        label = ("stroke trial", "", "", "")
        yield from _study(tests, label, shuffled_stroke_trial, data_sets=60, planted_sets=0)
        yield from _study(RANDOM_EFFECTS, label, shuffled_stroke_trial, data_sets=10, planted_sets=0)


def _pair(cell, judged):
    most = LIMIT + 2 * np.sqrt(LIMIT * (1 - LIMIT) / cell.centers)
    return " / ".join(f"{100 * s:.1f}{'*' if judged and s > most else ''}" for s in (cell.worse, cell.better))


def _percent(share):
    return "" if np.isnan(share) else f"{100 * share:.0f}"


def main():
    cells = pd.DataFrame(_cells(), columns=["test", "design", "group", "centers", "worse", "better", "power"])
    summary = [
        (name, len(own), *(f"{100 * own[side].max():.1f}" for side in ("worse", "better")),
         f"{_percent(own.power.min())} to {_percent(own.power.max())}")
        for name, own in cells.groupby("test", sort=False)
    ]  # fmt: skip
    table("The worst cell of each test", ("Test", "Cells", "Worse", "Better", "Power"), summary)
    header = ("Case mix", "Sizes", "Mortality", "Censoring", "Centers", *GROUPS, "Power")
    for name, own in cells.groupby("test", sort=False):
        rows = []
        for design, row in own.groupby("design", sort=False):
            pairs = [_pair(cell, name not in BAYESIAN_RULES) for cell in row.itertuples()]
            rows.append((*design, f"{row.centers.iloc[0]:,}", *pairs, _percent(row.power.iloc[0])))
        table(name, header, rows)
