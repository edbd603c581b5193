"""The weighted cross-product, which is the largest cost of a Cox fit.

BLAS is tuned for square matrices. On tall, narrow ones this matches it with AVX2 and takes about half its
time with AVX-512. It also needs no scaled copy of the rows, and skips those of weight 0.
"""

import numpy as np

from centerwise._runtime.arrays import Floats
from centerwise._runtime.jit import kernel

# Not a power of two, so that a tile's columns fall in different cache sets.
_TILE_ROWS = 264
_Four = tuple[float, float, float, float]


def gram(weight: Floats, values: Floats) -> Floats:
    """values' diag(weight) values, for weights >= 0."""
    tile = empty_tile(values.shape[1])
    total = np.zeros((len(tile), len(tile)))
    add_lower_triangle(weight, values, tile, total)
    return mirrored(total, values.shape[1])


def empty_tile(p: int) -> Floats:
    """Its terms are padded to a multiple of 4."""
    return np.zeros((-(-p // 4) * 4, _TILE_ROWS))


def mirrored(total: Floats, p: int) -> Floats:
    lower = total[:p, :p]
    return np.where(np.tri(p, dtype=bool), lower, lower.T)


@kernel
def _plus(sums: _Four, x: float, y: _Four) -> _Four:
    return sums[0] + x * y[0], sums[1] + x * y[1], sums[2] + x * y[2], sums[3] + x * y[3]


@kernel
def add_lower_triangle(weight: Floats, values: Floats, tile: Floats, total: Floats) -> None:
    """Copy rows into a (terms, rows) tile, then take its dot products 4 by 4, in registers."""
    i = 0
    while i < len(weight):
        filled = 0
        while i < len(weight) and filled < tile.shape[1]:
            if weight[i] != 0:
                root = np.sqrt(weight[i])
                for k in range(values.shape[1]):
                    tile[k, filled] = root * values[i, k]
                filled += 1
            i += 1
        for a in range(0, len(tile), 4):
            for b in range(0, a + 1, 4):
                s0 = s1 = s2 = s3 = (0.0, 0.0, 0.0, 0.0)
                for t in range(filled):
                    y = tile[b, t], tile[b + 1, t], tile[b + 2, t], tile[b + 3, t]
                    s0, s1 = _plus(s0, tile[a, t], y), _plus(s1, tile[a + 1, t], y)
                    s2, s3 = _plus(s2, tile[a + 2, t], y), _plus(s3, tile[a + 3, t], y)
                for k in range(4):
                    total[a, b + k] += s0[k]
                    total[a + 1, b + k] += s1[k]
                    total[a + 2, b + k] += s2[k]
                    total[a + 3, b + k] += s3[k]
