"""The weighted cross-product, which is the largest cost of a Cox fit.

BLAS is tuned for square matrices, and is slower than this on tall, narrow ones. This also needs no scaled
copy of the rows, and skips those of weight 0.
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
    """Its terms are padded to a multiple of 4. Each starts a cache line, so that no load straddles two."""
    size = -(-p // 4) * 4 * _TILE_ROWS
    room = np.zeros(size + 8)
    start = -room.ctypes.data % 64 // 8
    return room[start : start + size].reshape(-1, _TILE_ROWS)


def mirrored(total: Floats, p: int) -> Floats:
    lower = total[:p, :p]
    return np.where(np.tri(p, dtype=bool), lower, lower.T)


@kernel
def _plus(sums: _Four, x: float, y: _Four) -> _Four:
    return sums[0] + x * y[0], sums[1] + x * y[1], sums[2] + x * y[2], sums[3] + x * y[3]


@kernel
def add_lower_triangle(weight: Floats, values: Floats, tile: Floats, total: Floats) -> None:
    """Copy rows into a (terms, rows) tile, then take its dot products 4 by 2.

    Sums of 4 by 4 would leave none of the 16 registers of AVX2 for the values.
    """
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
            for b in range(0, a + 4, 2):
                left = right = (0.0, 0.0, 0.0, 0.0)
                for t in range(filled):
                    y = tile[a, t], tile[a + 1, t], tile[a + 2, t], tile[a + 3, t]
                    left, right = _plus(left, tile[b, t], y), _plus(right, tile[b + 1, t], y)
                for k in range(4):
                    total[a + k, b] += left[k]
                    total[a + k, b + 1] += right[k]
