"""Grids of removal rates. What depends on the rate is computed at their points, and interpolated."""

import numpy as np

from centerwise._runtime.arrays import Floats, Ints

# Beyond these multiples of the average rate, a center is treated as if it were at them.
SLOWEST, FASTEST = 1 / 16, 16.0


def spanning(rates: Floats, spacing: float) -> Floats:
    """Rates from the least to the greatest of these, at most a factor of `spacing` apart."""
    low, high = np.clip([rates.min(), rates.max()], SLOWEST, FASTEST)
    gaps = int(np.ceil(np.log(high / low) / np.log(spacing) - 1e-9))
    return np.geomspace(low, high, gaps + 1)


def doublings(rates: Floats) -> Floats:
    """Powers of 2 that span these rates, and those from 1/8 to 8 that a new center may well have."""
    powers = np.log2(np.clip(rates, SLOWEST, FASTEST))
    return 2.0 ** np.arange(min(np.floor(powers.min()), -3), max(np.ceil(powers.max()), 3) + 1)


def place(grid: Floats, rates: Floats) -> tuple[Ints, Floats]:
    """The point below each rate, and how far the rate lies towards the next, on the log scale."""
    position = np.interp(np.log(rates), np.log(grid), np.arange(len(grid)))
    below = np.clip(position.astype(np.int64), 0, max(len(grid) - 2, 0))
    return below, position - below


def shares(grid: Floats, rates: Floats) -> Floats:
    """How much each point's limits count for each rate: (points, rates).

    Limits are nearly linear in the root of the rate. On the log scale they would come out too wide.
    """
    position = np.interp(np.sqrt(rates), np.sqrt(grid), np.arange(len(grid)))
    distance = np.abs(np.arange(len(grid))[:, None] - position)
    share: Floats = np.maximum(1 - distance, 0)
    return share
