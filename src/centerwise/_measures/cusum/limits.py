"""Control limits, by size of center and rate of removal. Pairs are for (high, low) rates of events."""

from dataclasses import dataclass

import numpy as np

from centerwise._measures.cusum import grid
from centerwise._measures.cusum.charts import Patients
from centerwise._runtime.arrays import Floats, Ints, group_sum

# The columns of a table that a center can be looked up by.
SIZE, EXPECTED = 0, 2


def lookup(table: Floats, values: Floats, column: int) -> Floats:
    """Limits grow about linearly in the log of size, so interpolate and extend on that scale."""
    x, at = np.log(np.maximum(table[:, column], 1e-12)), np.log(np.maximum(values, 1e-12))
    limits = np.array([np.interp(at, x, y) for y in table[:, 4:].T])
    if len(x) > 1 and x[-1] > x[middle := (len(x) - 1) // 2]:
        slope = np.maximum(table[-1, 4:] - table[middle, 4:], 0) / (x[-1] - x[middle])
        limits += np.outer(slope, np.maximum(at - x[-1], 0))
    return limits


@dataclass(frozen=True)
class Limits:
    """`table` has a row for each size: size, observed, expected, variance, and the two limits.

    With `rates` of removal, it has those rows for each rate in turn. Without, it pools all centers.
    """

    table: Floats
    by_center: dict[str, list[float]]
    mean_risk: float
    entry_steps: int  # how long the table's pseudo-centers took to enrol their patients
    rates: list[float]

    @classmethod
    def fixed(cls, high: float, low: float) -> "Limits":
        return cls(np.array([[1.0, 1.0, 1.0, 1.0, high, low]]), {}, 1.0, 0, [])

    def over_time(self, key: str, patients: Patients, rows: Ints, rate: Floats) -> Floats:
        """A center's two limits at each step, given its rate of removal at each.

        A new center's follow its intake so far, never its future.
        """
        if key in self.by_center or not self.entry_steps:
            return np.repeat(
                np.reshape(self.by_center.get(key, self.table[0, 4:]), (2, 1)), patients.steps, axis=1
            )
        days, which = np.unique(patients.entry[rows], return_inverse=True)
        entered = np.cumsum(group_sum(which, patients.risk[rows], len(days))) / self.mean_risk
        sizes = np.minimum(
            entered * self.entry_steps / (days - days[0] + 1), np.maximum(entered, self.table[-1, SIZE])
        )
        latest = np.maximum(np.searchsorted(days, np.arange(patients.steps), side="right") - 1, 0)
        if not self.rates:
            return np.ascontiguousarray(lookup(self.table, sizes, SIZE)[:, latest])
        limits, tables = np.zeros((2, patients.steps)), np.split(self.table, len(self.rates))
        for table, share in zip(tables, grid.shares(np.array(self.rates), rate), strict=True):
            if share.any():
                limits += share * lookup(table, sizes, SIZE)[:, latest]
        return limits
