"""Tests of ratio = 1, one value for each center.

Each test is a decreasing function z(θ) of the hypothesised ratio θ. The p-value reads it at θ = 1, the
interval inverts it in θ, and the funnel inverts it in the estimate. So the three cannot disagree, and
a flagging rule needs only to move the critical values of z.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy import special

from centerwise._runtime.arrays import Flags, Floats, Ints, divide

_SMALLEST_TAIL = 1e-300
_UNDERFLOW_Z = 37.0
_CERTAIN_Z = 1e4


def z_from_tails(above: Floats, below: Floats) -> Floats:
    """z from the one-sided p-values for a high and a low ratio; 0 if neither is under a half."""
    high, low = (-special.ndtri(np.clip(tail, _SMALLEST_TAIL, 0.5)) for tail in (above, below))
    result: Floats = high - low
    return result


def gamma_quantile(shape: Floats, z: Floats) -> Floats:
    """The Gamma(shape) quantile at Φ(z), accurate in both tails."""
    tail = np.maximum(special.ndtr(-np.abs(z)), _SMALLEST_TAIL)
    shape, tail, low = np.broadcast_arrays(shape, tail, z < 0)
    out = np.empty(shape.shape)
    out[low] = special.gammaincinv(shape[low], tail[low])
    out[~low] = special.gammainccinv(shape[~low], tail[~low])
    z = np.broadcast_to(z, shape.shape)
    if (far := np.abs(z) > _UNDERFLOW_Z).any():
        gap = z[far] ** 2 / (2 * shape[far])
        log_ratio = np.where(low[far], -1 - gap, np.log1p(gap + np.sqrt(2 * gap)))
        for _ in range(30):
            log_ratio -= (np.expm1(log_ratio) - log_ratio - gap) / np.expm1(log_ratio)
        out[far] = shape[far] * np.exp(log_ratio)
    return out


def _beyond_underflow(z: Floats, shape: Floats, mean: Floats) -> Floats:
    """Go on with the root of the deviance, since a wide empirical null must still tell such centers apart."""
    far = np.abs(z) > _UNDERFLOW_Z
    if not far.any():
        return z
    root = np.sqrt(2 * np.maximum(special.kl_div(shape, np.maximum(mean, _SMALLEST_TAIL)), 0))
    return np.where(far, np.sign(z) * np.maximum(root, _UNDERFLOW_Z), z)


def solve_increasing(
    function: Callable[[Floats], Floats], low: Floats, high: Floats, within: float = 1e-10
) -> Floats:
    """The roots of an increasing function inside brackets (the Illinois method); an end if there is none."""
    at_low, at_high = function(low), function(high)
    settled = ~((at_low < 0) & (at_high > 0))
    root = np.where(at_low >= 0, low, high)
    side = np.zeros(len(root))
    for _ in range(200):
        if settled.all():
            break
        trial = np.where(settled, root, low - at_low * divide(high - low, at_high - at_low, 0.0))
        value = function(trial)
        root, above = trial, value > 0
        settled |= (np.abs(value) < within) | (high - low <= 1e-14 * np.abs(high))
        at_low = np.where(above, at_low * np.where(side > 0, 0.5, 1), value)
        at_high = np.where(above, value, at_high * np.where(side < 0, 0.5, 1))
        low, high, side = np.where(above, low, trial), np.where(above, trial, high), np.where(above, 1, -1)
    return root


@dataclass(frozen=True)
class Test(ABC):
    """`size` grows with a center's information, as expected events do."""

    estimate: Floats
    size: Floats

    # Whether the funnel's limits depend on the axis alone, so that they form a line.
    smooth = True
    # Whether each center has limits of its own, which lie so near a line that they are drawn as one.
    joined = False

    @abstractmethod
    def z(self) -> Floats: ...

    @abstractmethod
    def limit(self, z: Floats) -> Floats:
        """The ratio under which a center's statistic would be z: a lower limit for z > 0."""

    @property
    def axis(self) -> Floats:
        return self.size

    @property
    def _information(self) -> Floats:
        """The Poisson count that would be as precise."""
        return self.size

    def threshold(self, z: Floats) -> Floats:
        """The estimate at which a center like this one would have the statistic z; NaN if none has."""
        top = 2 + (10 + 2 * z**2) * np.maximum(1 / self._information, 1 / np.sqrt(self._information))

        def gap(estimate: Floats) -> Floats:
            return replace(self, estimate=estimate).z() - z

        floor = np.zeros(len(top))
        return np.where(gap(floor) > 0, np.nan, solve_increasing(gap, floor, top))

    def take(self, rows: Ints | Flags) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})


@dataclass(frozen=True)
class ExactPoisson(Test):
    """`size` is the expected count. Gamma functions extend the tails to fractional counts for the funnel."""

    def _tails(self, mean: Floats) -> tuple[Floats, Floats, Floats]:
        """P(X > O), P(X = O) and P(X < O). Only the smaller tail needs the costly function."""
        count = self.estimate * self.size
        equal = np.exp(special.xlogy(count, mean) - mean - special.gammaln(count + 1))
        high, tail = mean < count, np.zeros(len(count))
        low = ~high & (count > 0)
        tail[high] = special.gammainc(count[high] + 1, mean[high])
        tail[low] = special.gammaincc(count[low], mean[low])
        other = 1 - tail - equal
        return np.where(high, tail, other), equal, np.where(high, other, tail)

    def z(self) -> Floats:
        above, equal, below = self._tails(self.size)
        z = z_from_tails(above + equal, below + equal)
        return _beyond_underflow(z, self.estimate * self.size + (z < 0), self.size)

    def limit(self, z: Floats) -> Floats:
        shape = self.estimate * self.size + (z < 0)
        return np.where(shape > 0, gamma_quantile(np.where(shape > 0, shape, 1.0), -z), 0.0) / self.size


@dataclass(frozen=True)
class MidPoisson(ExactPoisson):
    def _z_at(self, mean: Floats) -> Floats:
        above, equal, below = self._tails(mean)
        z = z_from_tails(above + equal / 2, below + equal / 2)
        return _beyond_underflow(z, self.estimate * self.size + 0.5, mean)

    def z(self) -> Floats:
        return self._z_at(self.size)

    def limit(self, z: Floats) -> Floats:
        # Thousands of centers share a few hundred counts, and each count needs only one search.
        pairs, which = np.unique(np.rint(self.estimate * self.size) + 1j * z, return_inverse=True)
        count, z = pairs.real, pairs.imag
        counts = MidPoisson(count, np.ones(len(count)))
        low = np.where(count > 0, gamma_quantile(np.where(count > 0, count, 1.0), -z), 0.0)
        means = solve_increasing(lambda mean: z - counts._z_at(mean), low, gamma_quantile(count + 1, -z))
        return means[which] / self.size


@dataclass(frozen=True)
class Dispersion:
    """How much more than Poisson counts vary, where a patient can have several events."""

    rate_variance: float  # ξ: the variance of patients' own rates, whose mean is 1
    inflation: Floats  # φ: the variance of each center's count over its mean


@dataclass(frozen=True)
class NegativeBinomial(Test):
    """The count has mean θ × `size` and this `shape`. `tie` is the share of P(X = O) in each tail."""

    shape: Floats
    tie: Floats

    smooth = False

    def _z_at(self, mean: Floats) -> Floats:
        count, odds = self.estimate * self.size, mean / self.shape
        chance, some = odds / (1 + odds), np.maximum(count, _SMALLEST_TAIL)
        at_least, more = (special.betainc(k, self.shape, chance) for k in (some, count + 1))
        less, at_most = (special.betaincc(k, self.shape, chance) for k in (some, count + 1))
        above, below = more + self.tie * (at_least - more), less + self.tie * (at_most - less)
        inflation = 1 + odds
        return _beyond_underflow(z_from_tails(above, below), (count + 0.5) / inflation, mean / inflation)

    def z(self) -> Floats:
        return self._z_at(self.size)

    def limit(self, z: Floats) -> Floats:
        # The tails fall off as powers of the mean, so search on its log.
        reach = np.full(len(z), 40.0)
        log_ratio = solve_increasing(lambda x: z - self._z_at(self.size * np.exp(x)), -reach, reach)
        return np.where(log_ratio > -reach, np.exp(log_ratio), 0.0)

    @property
    def _information(self) -> Floats:
        return self.size / (1 + self.size / self.shape)


@dataclass(frozen=True)
class Score(Test):
    """(O - θE) / √(θV), where `dispersion` is V/E."""

    dispersion: Floats

    def z(self) -> Floats:
        return (self.estimate - 1) * np.sqrt(self.size / self.dispersion)

    def limit(self, z: Floats) -> Floats:
        half = z * np.sqrt(self.dispersion / self.size) / 2
        return (np.sqrt(self.estimate + half**2) - half) ** 2

    @property
    def _information(self) -> Floats:
        return self.size / np.maximum(self.dispersion, 1)


@dataclass(frozen=True)
class GammaRatio(Test):
    """The ratio is Gamma(k + ½)/m, with `size` the effective expected count m and k = m × estimate."""

    def z(self) -> Floats:
        return _gamma_z(self.estimate * self.size, self.size)

    def limit(self, z: Floats) -> Floats:
        return _holding(gamma_quantile(self.estimate * self.size + 0.5, -z) / self.size, self.estimate, z)


@dataclass(frozen=True)
class Wald(Test):
    se: Floats

    def z(self) -> Floats:
        # With no events the standard error is 0, and the paper's test rejects outright.
        return np.clip((self.estimate - 1) / np.maximum(self.se, 1e-150), -_CERTAIN_Z, _CERTAIN_Z)

    def limit(self, z: Floats) -> Floats:
        return self.estimate - z * self.se

    def threshold(self, z: Floats) -> Floats:
        return 1 + self.estimate - self.limit(z)

    @property
    def axis(self) -> Floats:
        return divide(1, self.se)


@dataclass(frozen=True)
class SkewedWald(Wald):
    """The estimate moves in jumps of size `jump`, as a shifted Gamma(k + ½) with k = (se / jump)² does."""

    jump: Floats

    smooth = False

    def _shape(self) -> tuple[Flags, Floats, Floats]:
        """Where the skew is too slight to compute, and elsewhere the jump and k."""
        normal = ~(np.abs(self.jump) > 1e-5 * self.se)
        jump = np.where(normal, 1.0, self.jump)
        return normal, jump, (self.se / jump) ** 2

    def z(self) -> Floats:
        normal, jump, k = self._shape()
        return np.where(normal, super().z(), np.sign(jump) * _gamma_z(k, k + (1 - self.estimate) / jump))

    def limit(self, z: Floats) -> Floats:
        normal, jump, k = self._shape()
        limit = self.estimate + jump * (gamma_quantile(k + 0.5, -z * np.sign(jump)) - k)
        return np.where(normal, super().limit(z), _holding(limit, self.estimate, z))


@dataclass(frozen=True)
class Studentized(SkewedWald):
    """For a standard error that is itself noisy: the statistic is read against Student's t."""

    freedom: Floats

    def z(self) -> Floats:
        t = super().z()
        tail = special.stdtr(self.freedom, -np.abs(t))
        return np.where(tail > _SMALLEST_TAIL, -np.sign(t) * special.ndtri(tail), t)

    def limit(self, z: Floats) -> Floats:
        tail = special.ndtr(-np.abs(z))
        t = np.where(tail > _SMALLEST_TAIL, -np.sign(z) * special.stdtrit(self.freedom, tail), z)
        return super().limit(np.clip(t, -_CERTAIN_Z, _CERTAIN_Z))


def _gamma_z(count: Floats, mean: Floats) -> Floats:
    mean = np.maximum(mean, 0)
    above = np.where(mean < count, special.gammainc(count + 0.5, mean), 1.0)
    z = z_from_tails(above, np.where(mean < count, 1.0, special.gammaincc(count + 0.5, mean)))
    return _beyond_underflow(z, count + 0.5, mean)


def _holding(limit: Floats, estimate: Floats, z: Floats) -> Floats:
    """Widen a limit if need be, so that the interval holds the estimate."""
    return np.where(z > 0, np.minimum(limit, estimate), np.maximum(limit, estimate))
