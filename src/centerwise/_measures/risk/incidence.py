"""Patients' risks under the population's hazards, without patients × times work.

A risk curve is a smooth function of the linear predictors. With one or two causes it is tabulated once, as
a Chebyshev series. Outlying patients, small cohorts and models with more causes are evaluated directly.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import chebyshev

from centerwise._runtime.arrays import Flags, Floats, Ints, distinct
from centerwise._runtime.jit import ZERO, kernel
from centerwise._runtime.shards import Shards, end_to_end
from centerwise._runtime.threads import chunks, gather

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Over eleven years of days.
_MOST_STEPS = 4096
# The table covers linear predictors this far from the typical patient's.
_REACH = 6.0
_DIRECT_ROWS = 128


@dataclass(frozen=True)
class Baselines:
    """`jumps` is (steps, causes), the chosen cause first. Curves have a value before any step and after each.

    `position` is each time code's place on such a curve, with a spare 0 for the code -1.
    """

    jumps: Floats
    position: Floats

    @classmethod
    def build(cls, jumps: Floats, events: Floats, exact: Ints) -> "Baselines":
        """From the jumps and the events at each time code. A step always ends at the `exact` codes."""
        ends = np.flatnonzero(events)
        if len(ends) > _MOST_STEPS:
            # Merge neighbouring jumps, each a tiny part of the whole. A time with many events stays alone.
            shares = np.linspace(0, events.sum(), _MOST_STEPS // 2)
            cuts = np.searchsorted(np.cumsum(events), shares)
            ends = distinct(np.concatenate((cuts, cuts - 1, exact, ends[-1:])))
            ends = ends[ends >= 0]
        hazard = np.cumsum(jumps, axis=0)
        merged = np.add.reduceat(jumps[: ends[-1] + 1], np.append(0, ends[:-1] + 1))
        # Within a merged step, risk rises in proportion to the chosen cause's hazard.
        done = np.searchsorted(ends, np.arange(len(jumps)), side="right")
        reached = np.append(0.0, hazard[ends, 0])
        rise = np.append(np.diff(reached), 0.0)[done]
        share = (hazard[:, 0] - reached[done]) / np.where(rise > 0, rise, 1.0)
        return cls(merged, np.append(done + share, 0.0))

    def curves(self, eta: Floats) -> Floats:
        """(rows, steps + 1), for rows of linear predictors."""
        out = np.zeros((len(eta), len(self.jumps) + 1))
        _risk_curves(np.exp(eta), self.jumps, out)
        return out

    def weights(self, row: Ints, codes: Ints, weight: Floats, rows: int) -> "csr_array":
        """The matrix that takes a curve to sums, by `row`, of weight × its value at a time code."""
        from scipy.sparse import csr_array  # slow to import

        share, step = np.modf(self.position[codes])
        inside = share > 0
        values = np.append(weight * (1 - share), (weight * share)[inside])
        places = np.append(row, row[inside]), np.append(step, step[inside] + 1).astype(np.int64)
        return csr_array((values, places), shape=(rows, len(self.jumps) + 1))


@dataclass(frozen=True)
class _Series:
    """`coefficients` is (steps + 1, first cause's degrees × second's), for eta from `low` to `high`."""

    low: Floats
    high: Floats
    shape: tuple[int, int]
    coefficients: Floats

    @classmethod
    def build(cls, baselines: Baselines, low: Floats, high: Floats, degrees: Ints) -> "_Series":
        points = [chebyshev.chebpts1(count) for count in degrees]
        mesh = np.stack(np.meshgrid(*points, indexing="ij"), axis=-1).reshape(-1, len(points))
        nodes = low + (high - low) * (mesh + 1) / 2
        work = len(nodes) * len(baselines.jumps)
        curves = gather(lambda rows: baselines.curves(nodes[rows]), chunks(len(nodes), _DIRECT_ROWS), work)
        shape = (int(degrees[0]), int(degrees[1:].prod()))
        first, second = (np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(n), n - 1)) for n in shape)
        table = first @ np.concatenate(curves).T.reshape(-1, *shape) @ second.T
        return cls(low, high, shape, table.reshape(len(table), -1))

    def scaled(self, eta: Floats) -> tuple[Floats, Flags]:
        """Predictors on the scale of -1 to 1, and which rows lie within that."""
        x = 2 * (eta - self.low) / (self.high - self.low) - 1
        return x, np.asarray((np.abs(x) <= 1).all(axis=1))


@dataclass(frozen=True)
class Incidence:
    """All that centers share. Its methods take the linear predictors (rows, causes) of some whole centers."""

    baselines: Baselines
    series: _Series | None

    @classmethod
    def build(cls, baselines: Baselines, eta: Shards[Floats]) -> Shards["Incidence"]:
        rows = eta.total(len)
        return eta.keep(_outline, rows // 1000 + 1).joined(cls._covering, baselines, rows)

    @classmethod
    def _covering(cls, outlines: list[tuple[Floats, Floats]], baselines: Baselines, rows: int) -> "Incidence":
        some, extremes = end_to_end(outlines)
        typical = np.median(some, axis=0)
        low = np.maximum(extremes.min(axis=0), typical - _REACH) - 1e-6
        high = np.minimum(extremes.max(axis=0), typical + _REACH) + 1e-6
        # Enough for errors of about 1e-10.
        degrees = np.ceil(8 + 3 * (high - low)).astype(np.int64)
        if len(degrees) > 2 or rows < degrees.prod():
            return cls(baselines, None)
        return cls(baselines, _Series.build(baselines, low, high, degrees))

    def of_patients(self, eta: Floats, center: Ints, weights: "csr_array") -> Floats:
        """Each patient's curve, summed with their center's row of weights."""
        out, inside = np.empty(len(eta)), np.zeros(len(eta), dtype=bool)
        if self.series is not None:
            x, inside = self.series.scaled(eta)
            by_center = (weights @ self.series.coefficients).reshape(-1, *self.series.shape)
            _evaluate(x, inside, center, by_center, out)
        for rows, curves in self._directly(eta, ~inside):
            out[rows] = weights[center[rows]].multiply(curves).sum(axis=1)
        return np.clip(out, 0, 1)

    def of_centers(self, eta: Floats, center: Ints, codes: Ints) -> Floats:
        """The mean of each center's patients' risks: (centers, codes)."""
        sizes, inside = np.bincount(center), np.zeros(len(eta), dtype=bool)
        picks = self.baselines.weights(np.arange(len(codes)), codes, np.ones(len(codes)), len(codes))
        sums = np.zeros((len(sizes), len(codes)))
        if self.series is not None:
            x, inside = self.series.scaled(eta)
            moments = np.zeros((len(sizes), *self.series.shape))
            _add_moments(x, inside, center, moments)
            sums += moments.reshape(len(sizes), -1) @ (picks @ self.series.coefficients).T
        for rows, curves in self._directly(eta, ~inside):
            np.add.at(sums, center[rows], curves @ picks.T)
        return np.clip(sums / sizes[:, None], 0, 1)

    def _directly(self, eta: Floats, chosen: Flags) -> Iterator[tuple[Ints, Floats]]:
        rows = np.flatnonzero(chosen)
        for part in chunks(len(rows), _DIRECT_ROWS):
            yield rows[part], self.baselines.curves(eta[rows[part]])


def _outline(eta: Floats, step: int) -> tuple[Floats, Floats]:
    """Some of the rows, and each cause's extremes."""
    return eta[::step].copy(), np.array([[column.min(), column.max()] for column in eta.T]).T


@kernel
def _risk_curves(risk: Floats, jumps: Floats, out: Floats) -> None:
    """Those who leave at a step are shared among the causes, so that risks and survival sum to 1."""
    for i in range(len(risk)):
        alive, total = 1.0, 0.0
        for u in range(len(jumps)):
            hazard = 0.0
            for c in range(risk.shape[1]):
                hazard += risk[i, c] * jumps[u, c]
            if hazard > 0:
                leaving = -alive * np.expm1(-hazard)
                total += leaving * (risk[i, 0] * jumps[u, 0] / hazard)
                alive -= leaving
            out[i, u + 1] = total


# Patients are taken a tile at a time, so that the innermost loops run over them and can use SIMD.
_TILE = 64


@kernel
def _next_tile(x: Floats, inside: Flags, center: Ints, start: int, first: Floats, second: Floats) -> int:
    """Fill in the polynomials (degrees, tile) of one center's rows from `start`, and return where they stop.

    Rows outside the table get zeros.
    """
    stop = start + 1
    while stop < min(len(x), start + _TILE) and center[stop] == center[start]:
        stop += 1
    for side in range(2):
        table, cause = (second, x.shape[1] - 1) if side else (first, 0)
        for t in range(_TILE):
            table[0, t] = table[min(1, len(table) - 1), t] = 0.0
        for t in range(stop - start):
            if inside[start + t]:
                table[0, t] = 1.0
                if len(table) > 1:
                    table[1, t] = x[start + t, cause]
        for k in range(2, len(table)):
            for t in range(_TILE):
                table[k, t] = 2 * table[1, t] * table[k - 1, t] - table[k - 2, t]
    return stop


@kernel
def _evaluate(x: Floats, inside: Flags, center: Ints, coefficients: Floats, out: Floats) -> None:
    first, second = np.empty((coefficients.shape[1], _TILE)), np.empty((coefficients.shape[2], _TILE))
    start = ZERO
    while start < len(x):
        stop = _next_tile(x, inside, center, start, first, second)
        own, totals = coefficients[center[start]], np.zeros(_TILE)
        for a in range(len(first)):
            for b in range(len(second)):
                coefficient = own[a, b]
                for t in range(_TILE):
                    totals[t] += coefficient * first[a, t] * second[b, t]
        for t in range(stop - start):
            out[start + t] = totals[t]
        start = stop


@kernel
def _add_moments(x: Floats, inside: Flags, center: Ints, moments: Floats) -> None:
    first, second = np.empty((moments.shape[1], _TILE)), np.empty((moments.shape[2], _TILE))
    start = ZERO
    while start < len(x):
        stop = _next_tile(x, inside, center, start, first, second)
        for a in range(len(first)):
            for b in range(len(second)):
                total = 0.0
                for t in range(_TILE):
                    total += first[a, t] * second[b, t]
                moments[center[start], a, b] += total
        start = stop
