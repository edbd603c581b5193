"""Inverse probability weights for dependent censoring, computed for one patient at a time."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from centerwise._cox.risksets import RiskSets
from centerwise._runtime.arrays import Floats, Ints
from centerwise._runtime.jit import kernel

NO_CAP = 1e100
_SMALL_HAZARD = 0.03


class Weights(NamedTuple):
    """Patient i has spells bounds[i]:bounds[i + 1], each with a first step and a risk of censoring.

    A patient's risks may all be negative, and then the weight falls.
    """

    bounds: Ints
    start: Ints
    risk: Floats
    stratum: Ints
    hazard: Floats  # (strata, steps); no strata means no weights
    cap: float

    @classmethod
    def none(cls) -> "Weights":
        empty = np.zeros(0, dtype=np.int64)
        return cls(empty, empty, np.zeros(0), empty, np.zeros((0, 0)), NO_CAP)

    def final(self, last: Ints, stabilised: bool = False) -> Floats:
        """Each patient's weight at the last step."""
        out = np.ones(len(last))
        if len(self.hazard):
            _final(self, last, stabilised, out)
        return out

    def times(self, factors: Floats) -> "Weights":
        """With each patient's hazard multiplied by a factor."""
        return self._replace(risk=self.risk * np.repeat(factors, np.diff(self.bounds)))

    def accumulated(self, last: Ints) -> Floats:
        """Each patient's hazard, summed up to and including step `last`."""
        out = np.zeros(len(last))
        _accumulate(self, np.cumsum(np.pad(self.hazard, ((0, 0), (1, 0))), axis=1), last, out)
        return out


@kernel
def _accumulate(weights: Weights, before: Floats, last: Ints, out: Floats) -> None:
    for i in range(len(last)):
        stratum, stop = weights.stratum[i], weights.bounds[i + 1]
        for spell in range(weights.bounds[i], stop):
            start = weights.start[spell]
            end = min(weights.start[spell + 1], last[i] + 1) if spell + 1 < stop else last[i] + 1
            if end > start:
                out[i] += weights.risk[spell] * (before[stratum, end] - before[stratum, start])


@kernel
def fill_weights(weights: Weights, i: int, last: int, frozen: bool, out: Floats) -> None:
    """out[x] = exp(the patient's hazard summed before step x), for x up to `last`.

    Each step's factor comes first, in a loop whose unsigned indices allow SIMD. Only the running product
    then waits on the step before.
    """
    stratum, stop = weights.stratum[i], weights.bounds[i] + 1 if frozen else weights.bounds[i + 1]
    for spell in range(weights.bounds[i], stop):
        risk = abs(weights.risk[spell])
        end = min(weights.start[spell + 1], last + 1) if spell + 1 < stop else last + 1
        for x in range(np.uint64(weights.start[spell]), np.uint64(end)):
            y = risk * weights.hazard[stratum, x]
            # A step's hazard is nearly always small, and there this series is exact and much faster than exp.
            series = 1 + y * (
                1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040))))))
            )
            out[x] = series if y < _SMALL_HAZARD else -y  # a negative one is left for exp
    falls = weights.risk[weights.bounds[i]] < 0
    weight, cap = 1.0, NO_CAP if falls else weights.cap
    for x in range(last + 1):
        factor, out[x] = out[x], min(weight, cap)
        weight *= factor if factor > 0 else np.exp(-factor)
    if falls:
        for x in range(np.uint64(last + 1)):
            out[x] = 1 / out[x]


@kernel
def _final(weights: Weights, last: Ints, stabilised: bool, out: Floats) -> None:
    path = np.zeros(weights.hazard.shape[1])
    for i in range(len(last)):
        for frozen in range(1 + stabilised):
            fill_weights(weights, i, last[i], frozen == 1, path)
            out[i] *= 1 / path[last[i]] if frozen else path[last[i]]


@kernel
def _couple(
    weights: Weights, first_row: int, stabilised: bool, first: Ints, last: Ints, time: Ints, by_row: Floats,
    by_slot: Floats, to_slots: bool,
) -> None:  # fmt: skip
    """Add weight × by_row into by_slot, or the other way, over each row's slots. by_slot is (p, slots)."""
    steps = weights.hazard.shape[1]
    path, frozen, weight = np.zeros(steps), np.ones(steps), np.zeros(steps)
    for i in range(len(last)):
        if last[i] >= 0:
            for once in range(1 + stabilised):
                fill_weights(weights, first_row + i, time[last[i]], once == 1, frozen if once else path)
            low, count = np.uint64(first[i]), np.uint64(last[i] + 1 - first[i])
            for s in range(count):
                step = np.uint64(time[low + s])
                weight[s] = path[step] / frozen[step]
            for k in range(by_row.shape[1]):
                value = by_row[i, k]
                if to_slots:
                    for s in range(count):
                        by_slot[k, low + s] += weight[s] * value
                else:
                    for s in range(count):
                        value += weight[s] * by_slot[k, low + s]
                    by_row[i, k] = value


@dataclass(frozen=True)
class WeightedRiskSets(RiskSets):
    """Risk sets in which a row's weight changes over time. Slot times are steps, and `first` is given."""

    weights: Weights
    stabilised: bool
    first_row: int = 0

    @classmethod
    def over(cls, sets: RiskSets, stratum: Ints, weights: Weights, stabilised: bool) -> RiskSets:
        if not len(weights.hazard):
            return sets
        return cls(sets.bounds, sets.time, sets.last, sets.bounds[stratum], weights, stabilised)

    def part(self, rows: slice, strata: slice) -> Self:
        return replace(super().part(rows, strata), first_row=self.first_row + rows.start)

    def _couple(self, by_row: Floats, by_slot: Floats, to_slots: bool) -> None:
        assert self.first is not None
        _couple(
            self.weights,
            self.first_row,
            self.stabilised,
            self.first,
            self.last,
            self.time,
            by_row,
            by_slot,
            to_slots,
        )

    def at_risk(self, weight: Floats, values: Floats | None = None) -> Floats:
        by_row = weight[:, None] * (1.0 if values is None else values)
        out = np.zeros((by_row.shape[1], self.slots))
        self._couple(by_row, out, True)
        return out[0] if values is None else out.T.copy()

    def integrate(self, jumps: Floats) -> Floats:
        by_slot = np.atleast_2d(jumps.T).copy()
        out = np.zeros((len(self.last), len(by_slot)))
        self._couple(out, by_slot, False)
        return out[:, 0] if jumps.ndim == 1 else out
