"""Fixed nodes for integrating over a smooth density with one peak. Nothing here is random."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from centerwise._runtime.arrays import Floats

LogDensity = Callable[[Floats], Floats]

_ROUNDS = 15
_LONGEST_STEP = 1.0
_WIDEST = 1.5
_DEGREES_OF_FREEDOM = 3
_GOLDEN = (np.sqrt(5) - 1) / 2


class Peak(NamedTuple):
    """The density is roughly that of center + axes @ z, with z standard normal."""

    center: Floats
    axes: Floats


def find_peak(log_density: LogDensity, start: Floats, width: float) -> Peak:
    """Newton's method, with differences a standard deviation wide: they see the bulk and not just the tip."""
    center, axes = start, width * np.eye(len(start))
    for _ in range(_ROUNDS):
        slope, curvature = _differences(log_density, center, axes)
        inverse = np.linalg.inv(axes)
        values, vectors = np.linalg.eigh(inverse.T @ curvature @ inverse)
        widths = 1 / np.sqrt(np.maximum(np.abs(values), _WIDEST**-2))
        axes = (vectors * widths) @ vectors.T
        standard_step = axes @ inverse.T @ slope
        step = axes @ standard_step
        center = center + step * _LONGEST_STEP / max(_LONGEST_STEP, np.abs(step).max())
        rescaling = np.linalg.svd(inverse @ axes, compute_uv=False)
        if np.abs(standard_step).max() < 0.5 and np.abs(np.log(rescaling)).max() < 0.5:
            break
    return Peak(center, axes)


def _differences(log_density: LogDensity, center: Floats, axes: Floats) -> tuple[Floats, Floats]:
    """The first derivatives along the axes, and minus the second."""
    size = len(center)
    unit, pairs = np.eye(size), list(combinations(range(size), 2))
    moves = np.vstack([unit, *(unit[a] + unit[b] for a, b in pairs)])
    values = log_density(center + np.vstack((np.zeros(size), moves, -moves)) @ axes.T)
    above, below = np.split(values[1:] - values[0], 2)
    bends = -(above + below)
    curvature = np.diag(bends[:size])
    for (a, b), bend in zip(pairs, bends[size:], strict=True):
        curvature[a, b] = curvature[b, a] = (bend - bends[a] - bends[b]) / 2
    return (above - below)[:size] / 2, curvature


def spread_nodes(peak: Peak, count: int) -> tuple[Floats, Floats]:
    """Sobol's points spread round the peak, and the log of the density with which they lie there.

    They follow Student's t, for the log of a standard deviation that could be 0 has a long tail.
    `count` is a power of 2.
    """
    from scipy import stats

    size = len(peak.center)
    cells = (count * stats.qmc.Sobol(size, scramble=False).random(count)).astype(np.int64)
    # Flipping other bits on each axis keeps the points as even, and takes the first out of its far corner.
    cells ^= (count * (_GOLDEN * np.arange(1, size + 1) % 1)).astype(np.int64)
    standard = stats.t.ppf((cells + 0.5) / count, _DEGREES_OF_FREEDOM)
    return peak.center + standard @ peak.axes.T, stats.t.logpdf(standard, _DEGREES_OF_FREEDOM).sum(axis=1)
