"""A block's derivatives in one compiled call, for Breslow's rule without late entry.

`Terms` gives the same sums, but takes a large block through the cache once for each. This finishes a few
strata before it reads the next.
"""

import numpy as np

from centerwise._cox.gram import add_lower_triangle, empty_tile, mirrored
from centerwise._cox.likelihood import Block, Derivatives
from centerwise._runtime.arrays import Floats, Ints, distinct
from centerwise._runtime.jit import kernel

_ROWS_IN_CACHE = 1024
_NONE = np.zeros(0)


def swept(block: Block, beta: Floats) -> Derivatives | None:
    """None for a block that needs the general formulas."""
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
            own = risk[i - low] = np.exp(risk[i - low]) * (weights[i] if len(weights) else 1.0)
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
