"""The charted centers' removals: the rate that each is charted at, and whether it still holds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from centerwise._measures.cusum.models import Course
from centerwise._measures.cusum.rates import PRIOR_REMOVALS, shrunk_rate
from centerwise._measures.cusum.reference import RateModel
from centerwise._measures.cusum.weights import Weights
from centerwise._runtime.arrays import Floats, Ints
from centerwise._runtime.jit import kernel

# A drift is noted when it is beyond both this ratio and this many standard errors.
_DRIFT_RATIO = 1.5
_DRIFT_Z = 3.3


@dataclass(frozen=True)
class Removal:
    """Center j has the rows bounds[j]:bounds[j + 1]. Entry counts from the first of the window's `steps`."""

    fitted: RateModel
    shared: Weights  # each patient's hazard of removal at a rate of 1
    course: Course
    entry: Ints
    steps: int
    bounds: Ints
    keys: list[str]

    @cached_property
    def exposure(self) -> Floats:
        """Each patient's expected removals at a rate of 1."""
        return self.shared.accumulated(self.course.last_removable)

    @cached_property
    def saved_rates(self) -> Floats:
        """NaN for a center that the reference does not know."""
        return np.array([self.fitted.rates.get(key, np.nan) for key in self.keys])

    def by_center(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.bounds[:-1], dtype=float)

    def over_time(self, j: int) -> Floats:
        """A center's rate at each step. A new center's comes from the steps before, never from its future."""
        if not np.isnan(self.saved_rates[j]):
            return np.full(self.steps, self.saved_rates[j])
        observed, expected = np.cumsum(self._counts(j), axis=1)[:, :-1]
        return shrunk_rate(observed, expected)

    def drift(self, j: int) -> float:
        """A known center's removals over those that its saved rate implies, if far from 1. Otherwise NaN.

        The latest horizon is looked at first, since a long window would dilute a recent change.
        """
        if np.isnan(self.saved_rates[j]):
            return np.nan
        counts = self._counts(j)[:, 1:]
        for stretch in (counts[:, -self.course.steps :], counts):
            observed, expected = stretch[0].sum(), stretch[1].sum() * self.saved_rates[j]
            if expected == 0:
                continue
            change = abs(np.log(shrunk_rate(observed, expected)))
            # The count's error is taken midway between the two rates. The saved rate has its own.
            variance = (
                1 / ((observed + expected) / 2 + PRIOR_REMOVALS) + self.fitted.log_se[self.keys[j]] ** 2
            )
            if change > max(np.log(_DRIFT_RATIO), _DRIFT_Z * np.sqrt(variance)):
                return float(observed / expected)
        return np.nan

    def _counts(self, j: int) -> Floats:
        """Removals, and those expected at a rate of 1: before the window, and then in each of its steps."""
        rows, counts = np.arange(self.bounds[j], self.bounds[j + 1]), np.zeros((2, self.steps + 1))
        removed = rows[self.course.removed[rows]]
        when = self.entry[removed] + self.course.last[removed]
        counts[0] = np.bincount(np.maximum(when[when < self.steps] + 1, 0), minlength=self.steps + 1)
        _add_expected(self.shared, self.entry, self.course.last_removable, rows, counts[1])
        return counts


@kernel
def _add_expected(shared: Weights, entry: Ints, last: Ints, rows: Ints, out: Floats) -> None:
    steps = len(out) - 1
    for i in rows:
        stratum, stop = shared.stratum[i], shared.bounds[i + 1]
        end = min(last[i] + 1, steps - entry[i])
        for spell in range(shared.bounds[i], stop):
            until = min(shared.start[spell + 1], end) if spell + 1 < stop else end
            for x in range(shared.start[spell], until):
                out[max(entry[i] + x + 1, 0)] += shared.risk[spell] * shared.hazard[stratum, x]
