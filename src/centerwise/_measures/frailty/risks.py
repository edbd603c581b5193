"""The mean over all patients of their risks at each center, without patients × centers × times work.

A patient's risks are a smooth function of the causes' linear predictors. That function is evaluated on a
Chebyshev grid, patients are reduced to their moments on a grid of their own, and a center only shifts one
grid against the other. Outlying patients, and models with many causes, are evaluated directly.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from centerwise._runtime.arrays import Floats, Ints
from centerwise._runtime.jit import kernel
from centerwise._runtime.messages import track
from centerwise._runtime.threads import chunks, gather, stream

_CELL_WIDTH = 12.0
_LARGEST_GRID = 1e8
_BINS, _WORTH_BINNING = 96, 100_000


@dataclass(frozen=True)
class Steps:
    """Baseline jumps (steps, causes). Slopes are wanted by `period`, or not at all if `periods` is 0."""

    jumps: Floats
    period: Ints
    periods: int

    def evaluate(self, eta: Floats) -> Floats:
        """For each row of linear predictors: the K risks, then the (K, K, periods) slopes, flattened."""
        causes = eta.shape[1]
        out = np.zeros((len(eta), causes * (1 + causes * self.periods)))
        risk = np.exp(eta)
        work = len(eta) * len(self.jumps)
        gather(
            lambda rows: _risks(risk[rows], self.jumps, self.period, self.periods, out[rows]),
            chunks(len(eta), 512),
            work,
        )
        return out


@kernel
def _risks(risk: Floats, jumps: Floats, period: Ints, periods: int, out: Floats) -> None:
    """Slope [k, c, g] is the derivative of risk k in the log of cause c's jumps during period g."""
    causes = risk.shape[1]
    step, spent = np.zeros(causes), np.zeros((causes, periods))
    for i in range(len(risk)):
        row, alive = out[i], 1.0
        for u in range(len(jumps)):
            total = 0.0
            for c in range(causes):
                step[c] = risk[i, c] * jumps[u, c]
                total += step[c]
            if total == 0:
                continue
            leaving = -np.expm1(-total)
            share = leaving / total
            bend = (1 - leaving - share) / total if total > 1e-5 else total / 3 - 0.5
            for k in range(causes):
                row[k] += alive * share * step[k]
            for c in range(causes if periods else 0):
                # Later risk falls by the hazard spent now. Past 50 nobody is left, and the cap spares digits.
                hazard, g = min(step[c], 50.0), period[u]
                spent[c, g] += hazard
                for k in range(causes):
                    direct = alive * step[k] * (bend * step[c] + (share if k == c else 0.0))
                    row[causes + (k * causes + c) * periods + g] += direct + hazard * row[k]
            alive *= 1 - leaving
        for c in range(causes):
            for g in range(periods):
                for k in range(causes):
                    row[causes + (k * causes + c) * periods + g] -= spent[c, g] * row[k]
                spent[c, g] = 0.0


class Means(NamedTuple):
    """By center: the risks, their slopes, and for each cause the mean of slope × covariates (J, K, p)."""

    risks: Floats
    slopes: Floats
    by_covariate: list[Floats]


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    count: int

    @property
    def nodes(self) -> Floats:
        return self.low + (self.high - self.low) * (chebyshev.chebpts1(self.count) + 1) / 2

    def polynomials(self, x: Floats) -> Floats:
        table = np.empty((self.count, len(x)))
        _chebyshev(2 * (x - self.low) / (self.high - self.low) - 1, table)
        return table.T

    @cached_property
    def to_coefficients(self) -> Floats:
        return np.linalg.inv(self.polynomials(self.nodes))

    def interpolation(self, x: Floats) -> Floats:
        """Weights on the nodes for the value at each x."""
        return (self.polynomials(x.ravel()) @ self.to_coefficients).reshape(*x.shape, self.count)


@kernel
def _chebyshev(x: Floats, table: Floats) -> None:
    """numpy's chebvander takes three calls for each degree, and threads wait for the GIL at each."""
    for i in range(len(x)):
        table[0, i], table[1, i] = 1.0, x[i]
    for k in range(2, len(table)):
        for i in range(len(x)):
            table[k, i] = 2 * x[i] * table[k - 1, i] - table[k - 2, i]


def _axes(low: Floats, high: Floats, least: float, per_unit: float) -> list[_Axis]:
    return [
        _Axis(a - 1e-6, b + 1e-6, int(np.ceil(least + per_unit * (b - a))))
        for a, b in zip(low, high, strict=True)
    ]


def _contract(tensor: Floats, matrices: Sequence[Floats]) -> Floats:
    """Take (batch, n1, ..., nK, extra) to (batch, extra·m1···mK), by one (batch, n, m) matrix for each n."""
    for matrix in matrices:
        tensor = tensor.reshape(len(tensor), matrix.shape[1], -1).transpose(0, 2, 1) @ matrix
    return tensor.reshape(len(tensor), -1)


def _summed_products(tables: list[Floats]) -> Floats:
    """Over the columns, the sum of the outer product of all the tables."""
    return reduce(lambda a, b: (a[:, None] * b).reshape(-1, a.shape[1]), tables[:-1]) @ tables[-1].T


def _node_weights(axes: list[_Axis], eta: Floats, rows: Ints, z: Floats | None) -> Floats:
    """Weights on a grid such that Σ weight × f(node) = Σ f(eta), or Σ z f(eta): (1 or p, nodes)."""

    def moments(part: slice) -> Floats:
        own = eta.take(rows[part], axis=0)
        tables = [axis.polynomials(own[:, k]).T for k, axis in enumerate(axes)]
        tables.append(np.ones((1, len(own))) if z is None else z.take(rows[part], axis=0).T)
        if z is None and len(axes) > 1:
            tables.pop()
        # The products are many, so a few patients' at a time stay in the cache.
        pieces = chunks(tables[0].shape[1], max(100_000 // size, 64))
        return reduce(np.add, (_summed_products([table[:, some] for table in tables]) for some in pieces))

    size = math.prod(axis.count for axis in (axes[:-1] if z is None else axes))
    total = reduce(np.add, stream(moments, chunks(len(rows), 8192), len(rows) * size))
    weights = _contract(total[None], [axis.to_coefficients[None] for axis in axes])
    return weights.reshape(1 if z is None else z.shape[1], -1)


def _binned_weights(axes: list[_Axis], eta: Floats, rows: Ints, z: Floats) -> Floats:
    """As `_node_weights` for two causes, by way of an even grid on which each patient has 3 × 3 weights.

    Its error is of the fourth order in the spacing, and far below that of the coarse axes.
    """
    low, gap = np.array([(axis.low, (axis.high - axis.low) / (_BINS - 1)) for axis in axes]).T.copy()

    def binned(part: slice) -> Floats:
        table = np.zeros((_BINS, _BINS, z.shape[1]))
        _add_to_bins(eta, rows[part], low, gap, z, table)
        return table

    total = reduce(np.add, stream(binned, chunks(len(rows), 262_144), z.size))
    at_bins = [axis.interpolation(low[k] + gap[k] * np.arange(_BINS))[None] for k, axis in enumerate(axes)]
    return _contract(total[None], at_bins).reshape(z.shape[1], -1)


@kernel
def _add_to_bins(eta: Floats, rows: Ints, low: Floats, gap: Floats, z: Floats, table: Floats) -> None:
    """The weights are those of a parabola through the three nearest points."""
    middle, weights = np.zeros(2, dtype=np.int64), np.zeros((2, 3))
    for i in rows:
        for c in range(2):
            place = (eta[i, c] - low[c]) / gap[c]
            middle[c] = min(max(int(place + 0.5), 1), len(table) - 2)
            t = place - middle[c]
            weights[c, 0], weights[c, 1], weights[c, 2] = t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2
        for a in range(3):
            for b in range(3):
                x, y, weight = middle[0] + a - 1, middle[1] + b - 1, weights[0, a] * weights[1, b]
                for k in range(z.shape[1]):
                    table[x, y, k] += weight * z[i, k]


def _cells(eta: Floats) -> Iterator[Ints]:
    """Split the patients into boxes, so that a few outliers do not stretch the grid for everybody."""
    typical = np.median(eta[:: len(eta) // 1000 + 1], axis=0)
    far = (np.abs(column - middle) > _CELL_WIDTH / 2 for column, middle in zip(eta.T, typical, strict=True))
    outside = reduce(np.logical_or, far)
    if not outside.all():
        yield np.flatnonzero(~outside)
    rows = np.flatnonzero(outside)
    boxes, which = np.unique(np.round((eta[rows] - typical) / _CELL_WIDTH), axis=0, return_inverse=True)
    yield from (rows[which.ravel() == k] for k in range(len(boxes)))


def mean_risks(eta: Floats, effects: Floats, steps: Steps, designs: Sequence[Floats] = ()) -> Means:
    """eta is (n, K) and effects (J, K). `designs`, one for each cause, are needed only with slopes."""
    count, causes = effects.shape
    sums = np.zeros((count, causes * (1 + causes * steps.periods)))
    by_covariate = [np.zeros((count, causes, z.shape[1])) for z in designs]
    least, per_unit = (8, 3.0) if causes <= 2 else (6, 1.75)
    for rows in _cells(eta):
        # Column by column, since numpy reduces slowly over short rows.
        low, high = np.array([(own.min(), own.max()) for own in (column[rows] for column in eta.T)]).T
        grid = _axes(low + effects.min(axis=0), high + effects.max(axis=0), least, per_unit)
        nodes = math.prod(axis.count for axis in grid)
        if nodes * sums.shape[1] > _LARGEST_GRID or len(rows) * count < nodes * (1 + count / 50):
            parts = _directly(eta, rows, effects, steps, designs)
        else:
            axes = _axes(low, high, least, per_unit), _axes(low, high, 5, 1.1)
            parts = _on_grid(eta, rows, effects, steps, designs, grid, *axes)
        for centers, values, products in parts:
            sums[centers] += values
            for total, part in zip(by_covariate, products, strict=True):
                total[centers] += part
    sums /= len(eta)
    slopes = sums[:, causes:].reshape(count, causes, causes, steps.periods)
    return Means(sums[:, :causes], slopes, [total / len(eta) for total in by_covariate])


def _in_predictors(values: Floats, causes: int, periods: int) -> Floats:
    """Slopes summed over periods are the derivatives in the linear predictors: (rows, K, K)."""
    result: Floats = values[:, causes:].reshape(len(values), causes, causes, periods).sum(axis=3)
    return result


_Parts = Iterator[tuple[slice, Floats, list[Floats]]]


def _directly(eta: Floats, rows: Ints, effects: Floats, steps: Steps, designs: Sequence[Floats]) -> _Parts:
    causes = effects.shape[1]
    pieces = [
        (centers, rows[part])
        for part in chunks(len(rows), 8192)
        for centers in chunks(len(effects), 8192 // (part.stop - part.start))
    ]
    for centers, some in track(pieces, "Cumulative incidence", len(pieces)):
        values = steps.evaluate((effects[centers, None] + eta[some]).reshape(-1, causes))
        slopes = _in_predictors(values, causes, steps.periods).reshape(-1, len(some), causes, causes)
        products: list[Floats] = [slopes[..., c].transpose(0, 2, 1) @ z[some] for c, z in enumerate(designs)]
        yield centers, values.reshape(len(slopes), len(some), -1).sum(axis=1), products


def _on_grid(
    eta: Floats, rows: Ints, effects: Floats, steps: Steps, designs: Sequence[Floats], grid: list[_Axis],
    fine: list[_Axis], coarse: list[_Axis],
) -> _Parts:  # fmt: skip
    causes = effects.shape[1]
    nodes = np.stack(np.meshgrid(*(axis.nodes for axis in grid), indexing="ij"), axis=-1).reshape(-1, causes)
    values, weights = steps.evaluate(nodes), _node_weights(fine, eta, rows, None)
    slopes = _in_predictors(values, causes, steps.periods)[None]
    # These serve only a small part of the standard error, so a coarser grid is enough.
    by_design = {z.ctypes.data: z for z in designs if z.shape[1]}
    weigh = _binned_weights if causes == 2 and len(rows) >= _WORTH_BINNING else _node_weights
    moments = {key: weigh(coarse, eta, rows, z) for key, z in by_design.items()}

    def one(centers: slice) -> tuple[slice, Floats, list[Floats]]:
        def shifts(axes: list[_Axis]) -> list[Floats]:
            return [
                grid[k].interpolation(effects[centers, k, None] + axis.nodes) for k, axis in enumerate(axes)
            ]

        products = [np.zeros((centers.stop - centers.start, causes, 0)) for _ in designs]
        if moments:
            at_patients = _contract(slopes, [shift.transpose(0, 2, 1) for shift in shifts(coarse)])
            at_patients = at_patients.reshape(len(at_patients), causes, causes, -1)
            for c, z in enumerate(designs):
                products[c] = at_patients[:, :, c] @ moments[z.ctypes.data].T if z.shape[1] else products[c]
        return centers, _contract(weights, shifts(fine)) @ values, products

    batches = chunks(len(effects), int(min(128, 2e6 // len(nodes) + 1)))
    return track(stream(one, batches, len(effects) * len(nodes)), "Cumulative incidence", len(batches))
