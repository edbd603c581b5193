"""Fixed nodes for integrating over a smooth density with one peak. Nothing here is random."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from centerwise._runtime.arrays import Floats, Ints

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
    size = len(peak.center)
    cells = sobol_cells(size, count)
    # Flipping other bits on each axis keeps the points as even, and takes the first out of its far corner.
    cells ^= (count * (_GOLDEN * np.arange(1, size + 1) % 1)).astype(np.int64)
    df = _DEGREES_OF_FREEDOM
    standard = special.stdtrit(df, (cells + 0.5) / count)
    log_density = -(df + 1) / 2 * np.log1p(standard**2 / df) - np.log(df) / 2 - special.betaln(0.5, df / 2)
    return peak.center + standard @ peak.axes.T, log_density.sum(axis=1)


def sobol_cells(size: int, count: int) -> Ints:
    """The first `count` of Sobol's points in `size` dimensions, times `count`.

    Two causes need at most three, made here because SciPy takes half a second to import its own.
    """
    if size > 3:
        from scipy.stats import qmc

        return np.asarray(count * qmc.Sobol(size, scramble=False).random(count), dtype=np.int64)
    bits = count.bit_length() - 1
    # The direction numbers of the polynomials 1, x + 1 and x² + x + 1.
    second, third = [1, 3], [1, 3]
    for _ in range(bits - 2):
        second.append((2 * second[-1]) ^ second[-1])
        third.append((2 * third[-1]) ^ (4 * third[-2]) ^ third[-2])
    cells = np.zeros((1, 3), dtype=np.int64)
    for k in range(bits):
        direction = np.array([1, second[k], third[k]]) << (bits - 1 - k)
        cells = np.vstack((cells, cells[::-1] ^ direction))
    return cells[:, :size]
