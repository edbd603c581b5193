"""The E-step of the additive gamma model: the exact posterior of each center's two frailties.

Wₖ = ξₖ(Z₀ + Zₖ). Given that l of a center's d₁ events came from Z₁, m of its d₂ from Z₂ and the other n
from Z₀, the three are independent gammas. The weight of (l, m) factorises as a[l] b[m] g[l + m].
"""

from typing import NamedTuple

import numpy as np

from centerwise._runtime.arrays import Floats, Ints
from centerwise._runtime.jit import ZERO, kernel
from centerwise._runtime.threads import chunks, gather

_BAND = 128
_LANES = 32  # sums are padded with zeros to a multiple of this, or most of their time goes on the odd ends
_NEGLIGIBLE = -100.0
_LOG_ZERO = -1e9


class Shapes(NamedTuple):
    """ν₀, ν₁, ν₂ and the variances ξ₁, ξ₂."""

    nu: Floats
    xi: Floats


class Moments(NamedTuple):
    log_marginal: Floats  # log E[W₁^d₁ W₂^d₂ exp(-W₁Λ₁ - W₂Λ₂)]
    mean: Floats
    covariance: Floats


def _rates(shapes: Shapes, hazard: Floats) -> Floats:
    """How far the data raise the rates of Z₀, Z₁ and Z₂ above 1."""
    own = hazard * shapes.xi
    return np.column_stack((own.sum(axis=1), own))


def posterior_moments(shapes: Shapes, events: Ints, hazard: Floats) -> Moments:
    if events[:, 0].sum() > events[:, 1].sum():
        # The inner loop runs over the second cause's events, and is quicker when it is the long one.
        turned = Shapes(shapes.nu[[0, 2, 1]], shapes.xi[::-1])
        found = posterior_moments(turned, events[:, ::-1].copy(), hazard[:, ::-1])
        return Moments(found.log_marginal, found.mean[:, ::-1], found.covariance[:, ::-1, ::-1])
    nu, xi, extra = shapes.nu, shapes.xi, _rates(shapes, hazard)
    rates, total, sums = 1 + extra, events.sum(axis=1), np.zeros((len(events), 6))
    tables = _log_tables(shapes, int(total.max()))
    tilts = np.log(rates[:, :1] / rates[:, 1:])
    work = int(np.prod(events + 8.0, axis=1).sum())
    order = np.argsort(total, kind="stable")
    gather(
        lambda part: _sum_weights(order[part], events, tilts, *tables, sums), chunks(len(events), 512), work
    )
    log_total, mean_l, mean_m, var_l, var_m, cov_lm = sums.T
    counts = np.column_stack((total - mean_l - mean_m, mean_l, mean_m))
    log_marginal = log_total + events @ np.log(xi) - total * np.log(rates[:, 0]) - np.log1p(extra) @ nu
    means, variances = (counts + nu) / rates, (counts + nu) / rates**2
    # Given (l, m) the mean of each Wₖ/ξₖ is linear in them, with these slopes.
    slopes = np.eye(2) / rates[:, 1:, None] - 1 / rates[:, :1, None]
    mixing = np.array([[var_l, cov_lm], [cov_lm, var_m]]).transpose(2, 0, 1)
    covariance = (
        slopes @ mixing @ slopes.transpose(0, 2, 1)
        + variances[:, :1, None]
        + np.eye(2) * variances[:, 1:, None]
    )
    return Moments(log_marginal, xi * (means[:, :1] + means[:, 1:]), covariance * np.outer(xi, xi))


def _log_tables(shapes: Shapes, most: int) -> tuple[Floats, Floats]:
    """log k!, and log ν(ν + 1)...(ν + k - 1) for each ν. Sums of logs stay exact where ν is 0 or huge."""
    steps = np.arange(most, dtype=float)
    with np.errstate(divide="ignore"):
        logs = np.log(np.vstack((steps + 1, steps + shapes.nu[:, None])))
    # A finite stand-in for log 0 keeps differences defined.
    table = np.hstack(
        (np.zeros((4, 1)), np.cumsum(np.maximum(logs, _LOG_ZERO).astype(np.longdouble), axis=1))
    ).astype(float)
    return table[0].copy(), table[1:].copy()


@kernel
def _window(logs: Floats, count: int, tilt: float, out: Floats) -> tuple[float, int, int]:
    """out = exp(logs + tilt × index - top) over the range where that matters. Returns top and the range."""
    top = -np.inf
    for k in range(count):
        top = max(top, logs[k] + tilt * k)
    low, high = count, 0
    for k in range(count):
        value = logs[k] + tilt * k - top
        out[k] = 0.0
        if value > _NEGLIGIBLE:
            out[k] = np.exp(value)
            low, high = min(low, k), k + 1
    return top, low, high


@kernel
def _band(total: int, start: int, common: Floats) -> tuple[int, float, float]:
    """Where the band of l + m that begins at `start` ends, and the level and slope of log g across it."""
    # No events from Z₀ is a band of its own: g jumps there when ν₀ is near 0.
    stop = total + 1 if start == total else min(start + _BAND, total)
    level = common[total - start]
    return stop, level, (common[total - stop + 1] - level) / max(stop - 1 - start, 1)


@kernel
def _fill_bands(total: int, common: Floats, g: Floats) -> None:
    start = ZERO
    while start <= total:
        stop, level, slope = _band(total, start, common)
        for s in range(start, stop):
            g[s] = np.exp(common[total - s] - level - slope * (s - start))
        start = stop


@kernel
def _sum_weights(
    centers: Ints, events: Ints, tilts: Floats, factorial: Floats, rising: Floats, out: Floats
) -> None:
    """For each center: the log of the summed weights, and the means, variances and covariance of l and m.

    The weights span thousands of orders of magnitude. Within a band of l + m, log g is nearly a line, and
    moving that line onto a and b leaves three factors that plain multiplication can handle. Centers
    with the same total share g, so they should come in the order of their totals.
    """
    room = len(factorial) + _LANES
    logs, factors, in_band = np.zeros((2, room)), np.zeros((2, room)), np.zeros(room)
    g, sums, common, filled = np.zeros(len(factorial)), np.zeros(6), rising[0], -1
    counts = np.arange(room) * 1.0
    for j in centers:
        d1, d2 = events[j, 0], events[j, 1]
        for c in range(2):
            d = events[j, c]
            for k in range(d + 1):
                logs[c, k] = (
                    factorial[d] - factorial[k] - factorial[d - k] + rising[c + 1, k] + tilts[j, c] * k
                )
        scale, start, total = -np.inf, ZERO, d1 + d2
        if total != filled:
            _fill_bands(total, common, g)
            filled = total
        if total and rising[0, 1] <= _LOG_ZERO:
            start = total
        while start <= total:
            stop, level, slope = _band(total, start, common)
            if start == total:
                factors[0, d1], factors[1, d2], top = 1.0, 1.0, logs[0, d1] + logs[1, d2]
                low1, high1, low2, high2 = d1, d1 + 1, d2, d2 + 1
            else:
                top1, low1, high1 = _window(logs[0], min(d1 + 1, stop), slope, factors[0])
                top2, low2, high2 = _window(logs[1], min(d2 + 1, stop), slope, factors[1])
                top = top1 + top2 + level - slope * start
            if top > scale + _NEGLIGIBLE and low1 + low2 < stop and high1 + high2 - 2 >= start:
                if top > scale:
                    for k in range(6):
                        sums[k] *= np.exp(scale - top)
                    scale = top
                shrink = np.exp(top - scale)
                for s in range(start, stop):
                    in_band[s] = g[s]
                for k in range(_LANES):
                    factors[1, high2 + k] = in_band[stop + k] = 0.0
                for l in range(max(low1, start - high2 + 1), min(high1, stop - low2)):  # noqa: E741
                    first, last = max(low2, start - l), min(high2, stop - l)
                    s0 = s1 = s2 = 0.0
                    # Unsigned indices need no test for wrapping, so the loop uses SIMD.
                    for step in range(np.uint64(-((first - last) // _LANES) * _LANES)):
                        m = np.uint64(first) + step
                        weight = factors[1, m] * in_band[np.uint64(l) + m]
                        s0, s1, s2 = s0 + weight, s1 + weight * counts[m], s2 + weight * counts[m] * counts[m]
                    a = shrink * factors[0, l]
                    sums[0] += a * s0
                    sums[1] += a * l * s0
                    sums[2] += a * s1
                    sums[3] += a * l * l * s0
                    sums[4] += a * s2
                    sums[5] += a * l * s1
            start = stop
        mean_l, mean_m = sums[1] / sums[0], sums[2] / sums[0]
        out[j, 0], out[j, 1], out[j, 2] = scale + np.log(sums[0]), mean_l, mean_m
        out[j, 3], out[j, 4] = sums[3] / sums[0] - mean_l**2, sums[4] / sums[0] - mean_m**2
        out[j, 5] = sums[5] / sums[0] - mean_l * mean_m


def draw_posterior(
    shapes: Shapes, events: Ints, hazard: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Exact draws for one center: (l, m) by their weights, then the three gammas."""
    (d1, d2), rates = events, 1 + _rates(shapes, hazard[None])[0]
    factorial, rising = _log_tables(shapes, d1 + d2)
    a, b = (
        rising[c, : d + 1]
        - factorial[: d + 1]
        - factorial[d::-1]
        + np.log(rates[0] / rates[c]) * np.arange(d + 1)
        for c, d in ((1, d1), (2, d2))
    )

    def row(own: int) -> Floats:
        result: Floats = a[own] + b + rising[0, ::-1][own : own + d2 + 1]
        return result

    def pick(logs: Floats, size: int) -> Ints:
        weights = np.exp(logs - logs.max())
        return rng.choice(len(logs), size, p=weights / weights.sum())

    first = pick(np.array([np.logaddexp.reduce(row(own)) for own in range(d1 + 1)]), count)
    second = np.zeros(count, dtype=np.int64)
    for own in np.unique(first):
        second[first == own] = pick(row(own), int((first == own).sum()))
    z = rng.gamma(np.column_stack((d1 + d2 - first - second, first, second)) + shapes.nu) / rates
    draws: Floats = shapes.xi * (z[:, :1] + z[:, 1:])
    return draws
