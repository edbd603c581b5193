"""Tests of a center's count against its patients' chances. Intervals move them all by one odds ratio."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from centerwise._inference.tests import Test, solve_increasing
from centerwise._measures.risk.counts import LARGEST_TILT, Counts, Tails
from centerwise._runtime.arrays import Flags, Floats, Ints
from centerwise._runtime.shards import Shards
from centerwise._runtime.threads import gather


def _solve(
    function: Callable[[Floats], Floats], start: Floats, step: Floats, within: float = 1e-10
) -> Floats:
    """The tilts at which an increasing function is 0, or the furthest tilt where it never is."""
    direction = np.where(function(start) < 0, 1.0, -1.0)
    near, far, searching = start, start, np.ones(len(start), dtype=bool)
    while searching.any():
        near = np.where(searching, far, near)
        far = np.where(searching, np.clip(far + direction * step, -LARGEST_TILT, LARGEST_TILT), far)
        searching &= (direction * function(far) < 0) & (np.abs(far) < LARGEST_TILT)
        step = 4 * step
    return solve_increasing(function, np.minimum(near, far), np.maximum(near, far), within)


@dataclass(frozen=True)
class BlockTest(ABC):
    """The test of each center in one block, on the scale of counts."""

    counts: Counts
    observed: Floats

    @abstractmethod
    def z_at(self, tilt: Floats) -> Floats: ...

    @abstractmethod
    def threshold(self, z: Floats) -> Floats:
        """The count at which the statistic would be z; NaN if there is none."""

    @property
    def untilted(self) -> Floats:
        return np.zeros(len(self.observed))

    def limit(self, z: Floats) -> Floats:
        """The expected count under the odds ratio at which the statistic would be z."""
        start = self.counts.tilt_towards(self.observed)
        tilt = _solve(lambda tilt: z - self.z_at(tilt), start, self._step(start, z))
        # No odds ratio is too low for a center without events, and none too high if everybody had one.
        none, everybody = (self.observed == 0) & (z >= 0), (self.observed == self.counts.sizes) & (z <= 0)
        return np.select([none, everybody], [0.0, self.observed], self.counts.moments(tilt)[0])

    def _step(self, start: Floats, z: Floats) -> Floats:
        """A little more than the tilt that moves the statistic by z."""
        step: Floats = (1.2 * np.abs(z) + 0.3) / np.sqrt(np.maximum(self.counts.moments(start)[1], 0.1))
        return step


@dataclass(frozen=True)
class Normal(BlockTest):
    def z_at(self, tilt: Floats) -> Floats:
        mean, variance = self.counts.moments(tilt)
        return (self.observed - mean) / np.sqrt(variance)

    def threshold(self, z: Floats) -> Floats:
        mean, variance = self.counts.moments(self.untilted)
        count = mean + z * np.sqrt(variance)
        return np.where(count < 0, np.nan, count)


@dataclass(frozen=True)
class MidP(BlockTest):
    @cached_property
    def _tails(self) -> Tails:
        return self.counts.near(self.observed)

    def z_at(self, tilt: Floats) -> Floats:
        return self._tails.z(self.observed, tilt)

    def threshold(self, z: Floats) -> Floats:
        """Interpolated between the two whole counts whose statistics lie on either side of z."""
        guess, last = self._rough_threshold(z), self.counts.sizes - 1
        tails, count = self.counts.near(guess), np.minimum(np.floor(guess), last)
        while (too_high := (tails.z(count, self.untilted) > z) & (count > 0)).any():
            count = count - too_high
        while (too_low := (tails.z(count + 1, self.untilted) < z) & (count < last)).any():
            count = count + too_low
        below, above = tails.z(count, self.untilted), tails.z(count + 1, self.untilted)
        between = count + (z - below) / np.maximum(above - below, 1e-12)
        return np.where((below <= z) & (z <= above), between, np.nan)

    def _rough_threshold(self, z: Floats) -> Floats:
        """From the root of the deviance, which is good to about one event however far out z is."""
        counts, constant = self.counts, self.counts.log_constant(self.untilted)

        def gap(tilt: Floats) -> Floats:
            deviance = 2 * (tilt * counts.moments(tilt)[0] - counts.log_constant(tilt) + constant)
            result: Floats = np.sign(tilt) * np.sqrt(np.maximum(deviance, 0)) - z
            return result

        return counts.moments(_solve(gap, self.untilted, self._step(self.untilted, z), 0.02))[0]


@dataclass(frozen=True)
class Blocks:
    """One shard's tests, and the `places` of their centers among all."""

    places: Ints
    tests: Sequence[BlockTest]

    def apply(self, method: str, values: Floats) -> Floats:
        ends = np.cumsum([len(block.observed) for block in self.tests])
        own = np.split(values[self.places], ends[:-1])
        pairs = list(zip(self.tests, own, strict=True))
        rows = sum(len(block.counts.odds) for block in self.tests)
        return np.concatenate(gather(lambda pair: getattr(pair[0], method)(pair[1]), pairs, rows))


@dataclass(frozen=True)
class RiskTest(Test):
    """`size` is E²/V, and `place` each center's position among all."""

    expected: Floats
    place: Ints
    blocks: Shards[Blocks]
    occupied: Flags  # the places that have patients, and so are in `blocks`
    odds_against: float  # of an event, among all patients

    # Limits follow each center's own patients, but differ little among centers of one effective size.
    joined = True

    @property
    def axis(self) -> Floats:
        """The effective sample size."""
        return self.size * self.odds_against

    def z(self) -> Floats:
        return self._by_block("z_at", np.zeros(len(self.place)))

    def limit(self, z: Floats) -> Floats:
        return self._by_block("limit", z) / self.expected

    def threshold(self, z: Floats) -> Floats:
        return self._by_block("threshold", z) / self.expected

    def take(self, rows: Ints | Flags) -> Self:
        names = ("estimate", "size", "expected", "place")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def _by_block(self, method: str, values: Floats) -> Floats:
        every = np.zeros(len(self.occupied))
        every[self.place] = values
        found = np.full(len(every), np.nan)
        found[self.occupied] = self.blocks.by_center(Blocks.apply, method, every)
        return found[self.place]
