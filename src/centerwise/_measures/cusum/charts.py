"""Observed and expected events by calendar step, and the one-sided charts that run over them."""

from typing import NamedTuple

import numpy as np

from centerwise._measures.cusum.weights import Weights, fill_weights
from centerwise._runtime.arrays import Flags, Floats, Ints
from centerwise._runtime.jit import kernel

# A limit is often exactly a value that charts take, such as log 2, and rounding must not tip it.
_MARGIN = 1e-9


class Patients(NamedTuple):
    """Follow-up step x of patient i falls on step entry[i] + x of the window, which has `steps` steps."""

    entry: Ints
    last: Ints
    died: Flags
    risk: Floats
    hazard: Floats
    weights: Weights
    steps: int

    def increments(self, rows: Ints) -> tuple[Floats, Floats]:
        """dO, dE and dVar by step, and (events, empirical variance, the largest patient's variance)."""
        table, totals = np.zeros((3, self.steps)), np.zeros(3)
        add_increments(self, rows, table, totals)
        return table, totals


@kernel
def add_increments(patients: Patients, rows: Ints, table: Floats, totals: Floats) -> None:
    entries, lasts, died, risks, hazard, weights, steps = patients
    weighted, path = len(weights.hazard) > 0, np.ones(len(hazard))
    for i in rows:
        entry, last, risk = entries[i], lasts[i], risks[i]
        low, high = max(0, -entry), min(last + 1, steps - entry)
        if low >= high:
            continue
        # Unsigned indices need no test for wrapping, so the loops use SIMD.
        x, c, count = np.uint64(low), np.uint64(entry + low), np.uint64(high - low)
        expected = variance = 0.0
        if weighted:
            fill_weights(weights, i, high - 1, False, path)
            for s in range(count):
                weight = path[x + s]
                step = weight * risk * hazard[x + s]
                table[1, c + s] += step
                table[2, c + s] += weight * step
                expected, variance = expected + step, variance + weight * step
        else:
            # Without weights the variance is the expected count, and the caller copies it.
            for s in range(count):
                step = risk * hazard[x + s]
                table[1, c + s] += step
                expected += step
        observed = path[last] if died[i] and high > last else 0.0
        table[0, entry + high - 1] += observed
        totals[0] += observed > 0
        totals[1] += (observed - expected) ** 2
        totals[2] = max(totals[2], variance)


@kernel
def run_charts(table: Floats, theta: float, limits: Floats, restart: float, values: Floats) -> None:
    """values[side, c] is a chart's highest point in step c: after the drift, or after the events that follow.

    The sides are for high and low rates. A value above limits[side, c] is a signal, and the chart goes on
    from restart × that limit.
    """
    rise, fall = np.expm1(theta), np.expm1(-theta)
    high = low = 0.0
    for c in range(table.shape[1]):
        high = max(0.0, high - rise * table[1, c]) + theta * table[0, c]
        low = max(0.0, low - fall * table[1, c])
        values[0, c], values[1, c] = high, low
        if high > limits[0, c] + _MARGIN:
            high = restart * limits[0, c]
        if low > limits[1, c] + _MARGIN:
            low = restart * limits[1, c]
        low = max(0.0, low - theta * table[0, c])


@kernel
def running_peaks(table: Floats, theta: float, starts: Ints, peaks: Floats) -> None:
    """peaks[side, k] is a chart's highest point by the end of stretch k, had it never restarted.

    Each step waits for the one before, so the two charts cost no more together than one does alone.
    """
    rise, fall = np.expm1(theta), np.expm1(-theta)
    high = low = highest = lowest = 0.0
    for k in range(len(starts)):
        for c in range(starts[k], starts[k + 1] if k + 1 < len(starts) else table.shape[1]):
            high, low = max(0.0, high - rise * table[1, c]), max(0.0, low - fall * table[1, c])
            lowest = max(lowest, low)
            high, low = high + theta * table[0, c], max(0.0, low - theta * table[0, c])
            highest = max(highest, high)
        peaks[0, k], peaks[1, k] = highest, lowest


@kernel
def thin(table: Floats, values: Floats, limits: Floats, starts: Ints, out: Floats) -> None:
    """For each stretch: both charts' highest shares of their limits, and O - E at its end."""
    excess = 0.0
    for k in range(len(starts)):
        high = low = 0.0
        for c in range(starts[k], starts[k + 1] if k + 1 < len(starts) else table.shape[1]):
            high = max(high, values[0, c] / max(limits[0, c], 1e-3))
            low = max(low, values[1, c] / max(limits[1, c], 1e-3))
            excess += table[0, c] - table[1, c]
        out[0, k], out[1, k], out[2, k] = high, low, excess


def has_signal(values: Floats, limit: Floats) -> Flags:
    return values > limit + _MARGIN
