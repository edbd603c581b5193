"""The count of events among patients who each have their own chance: the Poisson-binomial distribution.

To *tilt* a center is to add one number to all its patients' log odds. That multiplies the chance of each
count k by exp(k × tilt) and a constant, so the chances near one count give its tails under every tilt.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from centerwise._runtime.arrays import Flags, Floats, Ints
from centerwise._runtime.jit import kernel

# Odds stay within exp(±35) and tilts within ±75, so that any count can be reached and nothing overflows.
LARGEST_LOG_ODDS = 35.0
LARGEST_TILT = 75.0
_NEGLIGIBLE = 1e-25
_CERTAIN_Z = 1e4


@dataclass(frozen=True)
class Counts:
    """A block of whole centers. Methods take and give one value for each center."""

    odds: Floats
    bounds: Ints

    @classmethod
    def of_log_odds(cls, log_odds: Floats, bounds: Ints) -> "Counts":
        return cls(np.exp(np.clip(log_odds, -LARGEST_LOG_ODDS, LARGEST_LOG_ODDS)), bounds)

    @classmethod
    def of_chances(cls, chances: Floats, bounds: Ints) -> "Counts":
        least = np.exp(-LARGEST_LOG_ODDS)
        return cls(np.maximum(chances, least) / np.maximum(1 - chances, least), bounds)

    @property
    def sizes(self) -> Ints:
        return np.diff(self.bounds)

    def moments(self, tilt: Floats) -> tuple[Floats, Floats]:
        """The count's mean and variance."""
        mean, variance = np.empty(len(tilt)), np.empty(len(tilt))
        _all_moments(self.odds, self.bounds, tilt, mean, variance)
        return mean, variance

    def log_constant(self, tilt: Floats) -> Floats:
        """Σ log(1 + odds), which is minus the log chance of no events."""
        out = np.empty(len(tilt))
        _log_constants(self.odds, self.bounds, np.exp(tilt), out)
        return out

    def tilt_towards(self, count: Floats) -> Floats:
        """The tilt that makes this count the mean. No tilt gives none or all, so those stop half short."""
        out = np.empty(len(count))
        _tilts(self.odds, self.bounds, np.clip(count, 0.5, self.sizes - 0.5), out)
        return out

    def near(self, count: Floats) -> "Tails":
        tilt = self.tilt_towards(count)
        chances = np.zeros(len(self.odds) + len(count))
        _convolve(self.odds, self.bounds, np.exp(tilt), chances)
        return Tails(self, tilt, self.log_constant(tilt), chances)


@dataclass(frozen=True)
class Tails:
    """`chances` has, center after center, those of the counts 0 to n under `tilt`."""

    counts: Counts
    tilt: Floats
    log_constant: Floats
    chances: Floats

    def z(self, count: Floats, tilt: Floats) -> Floats:
        """The mid-p statistic, under any tilt, of whole counts near those that the chances were made for."""
        shift = tilt - self.tilt
        # The smaller tail is summed, on the log scale, so that it keeps its digits however small it is.
        upper, sums = shift <= 0, np.empty(len(count))
        whole = count.astype(np.int64)
        _tail_sums(self.chances, self.counts.bounds, whole, np.exp(-np.abs(shift)), upper, sums)
        with np.errstate(divide="ignore"):
            log_tail = np.log(sums) + count * shift + self.log_constant - self.counts.log_constant(tilt)
        z = np.clip(special.ndtri_exp(np.minimum(log_tail, 0)), -_CERTAIN_Z, _CERTAIN_Z)
        signed: Floats = np.where(upper, -z, z)
        return signed


@kernel
def _moments(odds: Floats, factor: float) -> tuple[float, float]:
    mean = variance = 0.0
    for i in range(len(odds)):
        tilted = odds[i] * factor
        spared = 1 / (1 + tilted)
        mean += tilted * spared
        variance += tilted * spared * spared
    return mean, variance


@kernel
def _all_moments(odds: Floats, bounds: Ints, tilt: Floats, mean: Floats, variance: Floats) -> None:
    for j in range(len(tilt)):
        mean[j], variance[j] = _moments(odds[bounds[j] : bounds[j + 1]], np.exp(tilt[j]))


@kernel
def _log_constants(odds: Floats, bounds: Ints, factor: Floats, out: Floats) -> None:
    """A running product needs far fewer logarithms than a sum would."""
    for j in range(len(out)):
        total, product = 0.0, 1.0
        for value in odds[bounds[j] : bounds[j + 1]]:
            product *= 1 + value * factor[j]
            if product > 1e200:
                total += np.log(product)
                product = 1.0
        out[j] = total + np.log(product)


@kernel
def _tilts(odds: Floats, bounds: Ints, target: Floats, out: Floats) -> None:
    """Newton's method, which bisects whenever a step would leave the bracket."""
    for j in range(len(out)):
        own, low, high, tilt = odds[bounds[j] : bounds[j + 1]], -LARGEST_TILT, LARGEST_TILT, 0.0
        for _ in range(200):
            mean, variance = _moments(own, np.exp(tilt))
            step = min(max((target[j] - mean) / variance, -2.0), 2.0)
            if abs(step) < 1e-7 or high - low < 1e-7:
                tilt = min(max(tilt + step, low), high)
                break
            if step > 0:
                low = tilt
            else:
                high = tilt
            tilt = tilt + step if low < tilt + step < high else (low + high) / 2
        out[j] = tilt


@kernel
def _convolve(odds: Floats, bounds: Ints, factor: Floats, out: Floats) -> None:
    """Add one patient at a time, keeping only the counts whose chance is not negligible."""
    for j in range(len(factor)):
        size = bounds[j + 1] - bounds[j]
        now, following = np.empty(size + 1), np.empty(size + 1)
        now[0], low, high = 1.0, 0, 0
        for value in odds[bounds[j] : bounds[j + 1]]:
            spared = 1 / (1 + value * factor[j])
            chance = value * factor[j] * spared
            same, fewer, target = now[low + 1 : high + 1], now[low:high], following[low + 1 : high + 1]
            for k in range(len(target)):
                target[k] = spared * same[k] + chance * fewer[k]
            following[low], following[high + 1] = spared * now[low], chance * now[high]
            now, following, high = following, now, high + 1
            while now[low] < _NEGLIGIBLE:
                low += 1
            while now[high] < _NEGLIGIBLE:
                high -= 1
        for k in range(low, high + 1):
            out[bounds[j] + j + k] = now[k]


@kernel
def _tail_sums(chances: Floats, bounds: Ints, count: Ints, ratio: Floats, upper: Flags, out: Floats) -> None:
    """Half the count's own chance, and those beyond it, each times ratio to the power of its distance."""
    for j in range(len(out)):
        own = chances[bounds[j] + j : bounds[j + 1] + j + 1]
        total, weight = own[count[j]] / 2, 1.0
        k, direction = count[j], 1 if upper[j] else -1
        while 0 <= k + direction < len(own) and weight > _NEGLIGIBLE:
            k += direction
            weight *= ratio[j]
            total += weight * own[k]
        out[j] = total
