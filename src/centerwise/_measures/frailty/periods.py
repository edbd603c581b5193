"""Sums over centers and periods of follow-up.

The matrix of centers' shares of each risk set is smooth in time. Grouping event times into a few dozen
periods therefore turns it into a matrix of low rank, at the cost of one pass over the rows.
"""

from dataclasses import dataclass, replace

import numpy as np

from centerwise._cox.risksets import RiskSets
from centerwise._runtime.arrays import Floats, Ints, group_bounds, group_sum, run_starts
from centerwise._runtime.jit import kernel


def group_times(masses: list[Floats], most: int) -> Ints:
    """Number consecutive times so that no group holds much of any of the masses."""
    if len(masses[0]) <= most:
        return np.arange(len(masses[0]))
    share = np.mean([mass / mass.sum() for mass in masses if mass.any()], axis=0)
    # The odd offset keeps equal masses off the boundaries, where rounding would decide.
    return np.cumsum(run_starts(np.floor(most * (np.cumsum(share) - 0.4871 * share)))) - 1


@dataclass(frozen=True)
class PeriodSums:
    """For weights w by slot: total[j, g] = Σ w(t) S⁰ⱼ(t) over the slots t of period g."""

    sets: RiskSets  # the population's, with one stratum for each period
    period: Ints
    within: Floats  # running sums of w inside each period
    width: Floats
    later: Floats  # the risk of center j's rows that outlast period g
    total: Floats


def period_sums(
    sets: RiskSets, center: Ints, risk: Floats, weight: Floats, period: Ints, count: int
) -> PeriodSums:
    sets = replace(sets, bounds=group_bounds(period, count))
    within, width = sets.cumulative(weight), group_sum(period, weight, count)
    partial, leaving = np.zeros((2, center[-1] + 1, count))
    _add_by_period(center, sets.last, period, risk, within, partial, leaving)
    later = np.zeros_like(leaving)
    later[:, :-1] = np.cumsum(leaving[:, :0:-1], axis=1)[:, ::-1]
    return PeriodSums(sets, period, within, width, later, partial + later * width)


def pull_back(
    sums: PeriodSums, center: Ints, risk: Floats, jumps: Floats, s0: Floats, slopes: Floats
) -> Floats:
    """The derivative of Σ slopes × total in each row's log risk, when the weights are Breslow's jumps."""
    sets, by_row = sums.sets, np.zeros(len(risk))
    pulled = np.zeros((sets.slots, 1))
    _add_slopes(center, sets.last, sums.period, risk, slopes, pulled)
    mean = ((slopes * sums.later).sum(axis=0)[sums.period] + sets.close_table(pulled)[:, 0]) / s0
    before = np.cumsum(slopes * sums.width, axis=1) - slopes * sums.width
    _pull(center, sets.last, sums.period, risk, slopes, before, sums.within, np.cumsum(jumps * mean), by_row)
    return by_row


@kernel
def _add_slopes(center: Ints, last: Ints, period: Ints, risk: Floats, slopes: Floats, out: Floats) -> None:
    for i in range(len(risk)):
        if last[i] >= 0:
            out[last[i], 0] += risk[i] * slopes[center[i], period[last[i]]]


@kernel
def _pull(
    center: Ints, last: Ints, period: Ints, risk: Floats, slopes: Floats, before: Floats, within: Floats,
    through_baseline: Floats, out: Floats,
) -> None:  # fmt: skip
    for i in range(len(risk)):
        if last[i] >= 0:
            j, slot = center[i], last[i]
            own = before[j, period[slot]] + slopes[j, period[slot]] * within[slot]
            out[i] = risk[i] * (own - through_baseline[slot])


@kernel
def _add_by_period(
    center: Ints, last: Ints, period: Ints, risk: Floats, within: Floats, partial: Floats, leaving: Floats
) -> None:
    for i in range(len(risk)):
        if last[i] >= 0:
            partial[center[i], period[last[i]]] += risk[i] * within[last[i]]
            leaving[center[i], period[last[i]]] += risk[i]


@kernel
def add_squares(center: Ints, last: Ints, risk: Floats, running: Floats, out: Floats) -> None:
    """out[j] += Σ w(t) S⁰ⱼ(t)², from running sums of w. Rows are sorted by center, then time."""
    tail, current = 0.0, -1
    for i in range(len(risk) - 1, -1, -1):
        if center[i] != current:
            tail, current = 0.0, center[i]
        if last[i] >= 0:
            out[current] += risk[i] * (2 * tail + risk[i]) * running[last[i]]
            tail += risk[i]
