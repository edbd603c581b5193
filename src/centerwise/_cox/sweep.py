"""Compiled short cuts for large data, under Breslow's rule and without late entry.

`Terms` gives the same sums, but takes a large block through the cache once for each. These read it once.
"""

from functools import cached_property

import numpy as np

from centerwise._cox.gram import add_lower_triangle, empty_tile, mirrored
from centerwise._cox.likelihood import Block, Derivatives, Terms
from centerwise._cox.risksets import scaled
from centerwise._runtime.arrays import Floats, Ints, distinct
from centerwise._runtime.jit import kernel

_ROWS_IN_CACHE = 1024
_NONE = np.zeros(0)


def swept(block: Block, beta: Floats) -> Derivatives | None:
    """A few strata at a time, while they are in the cache. None where the general formulas are needed."""
    if block.efron or block.sets.first is not None:
        return None
    bounds, p = block.row_bounds, len(beta)
    cuts = distinct(
        np.append(np.searchsorted(bounds, np.arange(0, bounds[-1], _ROWS_IN_CACHE)), len(bounds) - 1)
    )
    rows, slots = np.diff(bounds[cuts]).max(initial=0), np.diff(block.sets.bounds[cuts]).max(initial=0)
    tile, score = empty_tile(p), np.zeros(p)
    squares = np.zeros((2, len(tile), len(tile)))
    loglik, largest = _sweep(
        block.z, beta, _NONE if block.offset is None else block.offset,
        _NONE if block.weights is None else block.weights, block.events, block.sets.last, block.deaths,
        bounds, block.sets.bounds, cuts, np.empty(rows), np.empty(slots), np.empty((slots, p)), tile,
        score, squares,
    )  # fmt: skip
    if not largest <= block.cap:
        return None
    of_rows, of_means = (mirrored(square, p) for square in squares)
    return Derivatives(loglik, score, of_rows - of_means, of_rows.diagonal().copy())


@kernel
def _sweep(
    z: Floats, beta: Floats, offset: Floats, weights: Floats, events: Floats, last: Ints, deaths: Floats,
    row_bounds: Ints, slot_bounds: Ints, cuts: Ints, risk: Floats, s0: Floats, s1: Floats, tile: Floats,
    score: Floats, squares: Floats,
) -> tuple[float, float]:  # fmt: skip
    """Returns the log likelihood and the largest |η|. `risk`, `s0`, `s1` and `tile` are room to work in."""
    p, loglik, largest = len(beta), 0.0, 0.0
    for c in range(len(cuts) - 1):
        low, high = row_bounds[cuts[c]], row_bounds[cuts[c + 1]]
        base, top = slot_bounds[cuts[c]], slot_bounds[cuts[c + 1]]
        for slot in range(top - base):
            s0[slot] = 0.0
            for k in range(p):
                s1[slot, k] = 0.0
        for i in range(low, high):
            eta = offset[i] if len(offset) else 0.0
            for k in range(p):
                eta += z[i, k] * beta[k]
            loglik, largest = loglik + events[i] * eta, max(largest, abs(eta))
            risk[i - low] = eta
        for i in range(low, high):
            weight = weights[i] if len(weights) else 1.0
            own = risk[i - low] = weight * np.exp(risk[i - low]) if weight else 0.0
            if last[i] >= 0 and own != 0:
                slot = last[i] - base
                s0[slot] += own
                for k in range(p):
                    s1[slot, k] += own * z[i, k]

        for stratum in range(cuts[c], cuts[c + 1]):
            first, stop = slot_bounds[stratum] - base, slot_bounds[stratum + 1] - base
            for slot in range(stop - 2, first - 1, -1):
                s0[slot] += s0[slot + 1]
                for k in range(p):
                    s1[slot, k] += s1[slot + 1, k]
            # From here on s1 holds the risk sets' means, and s0 the cumulative hazard.
            hazard = 0.0
            for slot in range(first, stop):
                if deaths[base + slot] > 0:
                    inverse = 1 / s0[slot]
                    loglik -= deaths[base + slot] * np.log(s0[slot])
                    hazard += deaths[base + slot] * inverse
                    for k in range(p):
                        s1[slot, k] *= inverse
                s0[slot] = hazard

        for i in range(low, high):
            # And `risk` holds the expected events.
            risk[i - low] *= s0[last[i] - base] if last[i] >= 0 else 0.0
            residual = events[i] - risk[i - low]
            for k in range(p):
                score[k] += residual * z[i, k]
        add_lower_triangle(risk[: high - low], z[low:high], tile, squares[0])
        add_lower_triangle(deaths[base:top], s1, tile, squares[1])
    return loglik, largest


class GroupedTerms(Terms):
    """An unweighted block of one stratum, whose rows get their group's effect as a further offset.

    Its table of slots × terms should fit in the cache. It holds only if `largest` is within the block's cap.
    """

    def __init__(self, block: Block, beta: Floats, group: Ints, effects: Floats) -> None:
        sets, self.block, self.count = block.sets, block, block.deaths
        self.risk, s0, s1 = np.empty(len(group)), np.zeros((sets.slots, 1)), sets.open_table(len(beta))
        offset, self._of_events = _NONE if block.offset is None else block.offset, np.zeros(len(beta))
        self._linear, self.largest = _add_risks(
            block.z, beta, offset, group, np.ascontiguousarray(effects), block.events, sets.last,
            self.risk, s0, s1, self._of_events,
        )  # fmt: skip
        if self.largest <= block.cap:
            self.s0 = np.where(self.count > 0, sets.close_table(s0)[:, 0], 1.0)
            self.jumps, self.means = self.count / self.s0, scaled(1 / self.s0, sets.close_table(s1))
            self._score: Floats = self._of_events - self.count @ self.means

    @cached_property
    def eta(self) -> Floats:  # type: ignore[override]
        return np.log(self.risk)

    @property
    def loglik(self) -> float:
        return float(self._linear - self.count @ np.log(self.s0))

    @property
    def score(self) -> Floats:
        return self._score


@kernel
def _add_risks(
    z: Floats, beta: Floats, offset: Floats, group: Ints, effects: Floats, events: Floats, last: Ints,
    risk: Floats, s0: Floats, s1: Floats, of_events: Floats,
) -> tuple[float, float]:  # fmt: skip
    """Fill in `risk`, and add to the sums at each row's last slot. Returns Σ events × η and the largest
    |η|.
    """
    p, linear, largest = len(beta), 0.0, 0.0
    for low in range(0, len(risk), _ROWS_IN_CACHE):
        high, part = min(low + _ROWS_IN_CACHE, len(risk)), 0.0
        for i in range(low, high):
            eta = effects[group[i]] + (offset[i] if len(offset) else 0.0)
            for k in range(p):
                eta += z[i, k] * beta[k]
            risk[i], part, largest = eta, part + events[i] * eta, max(largest, abs(eta))
        linear += part
        for i in range(low, high):
            own = risk[i] = np.exp(risk[i])
            slot, event = last[i], events[i]
            if slot >= 0:
                s0[slot, 0] += own
                for k in range(p):
                    s1[slot, k] += own * z[i, k]
                    of_events[k] += event * z[i, k]
    return linear, largest
