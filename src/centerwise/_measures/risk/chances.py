"""Each patient's chance of being seen to have the event, and each center's observed and expected risk."""

from dataclasses import dataclass
from itertools import pairwise
from operator import methodcaller
from typing import NamedTuple

import numpy as np

from centerwise._cox.likelihood import stratum_blocks
from centerwise._inputs.followup import FollowUp
from centerwise._measures.risk.incidence import Incidence
from centerwise._measures.risk.observed import OwnCurves
from centerwise._runtime.arrays import Flags, Floats, Ints, divide, group_sum
from centerwise._runtime.messages import track
from centerwise._runtime.shards import Shards
from centerwise._runtime.threads import gather, stream

# Few enough rows to a block that its centers' tables stay in cache.
_ROW_WIDTH = 24


class Chances(NamedTuple):
    """At one time. The first two are by row, and the others by center."""

    event: Flags
    seen: Floats
    expected_risk: Floats
    observed_risk: Floats
    observed_variance: Floats
    unknown: Flags  # the center's last patient was censored before this time


@dataclass(frozen=True)
class Binary:
    """Whole centers with an outcome that has no time. Everybody's is seen."""

    bounds: Ints
    event: Flags
    chance: Floats

    def regrouped(self, rows: Ints, bounds: Ints) -> "Binary":
        return Binary(bounds, self.event[rows], self.chance[rows])

    def exits(self, codes: int) -> tuple[Ints, Ints, Ints]:
        """As if everybody left at one time."""
        events = np.array([self.event.sum()])
        return np.array([len(self.event)]), events, events

    def at(self, end: int) -> Chances:
        starts, sizes = self.bounds[:-1], np.diff(self.bounds)
        share = np.add.reduceat(self.event, starts, dtype=np.int64) / sizes
        expected = np.add.reduceat(self.chance, starts) / sizes
        unknown = np.zeros(len(sizes), dtype=bool)
        return Chances(self.event, self.chance, expected, share, share * (1 - share) / sizes, unknown)


@dataclass(frozen=True)
class Followed:
    """Whole centers, with rows sorted by center and then exit. `eta` is (rows, causes)."""

    bounds: Ints
    exit: Ints
    event: Flags
    censored: Flags
    eta: Floats
    incidence: Incidence

    def regrouped(self, rows: Ints | slice, bounds: Ints) -> "Followed":
        """These rows, cut at `bounds` into what will be treated as centers."""
        return Followed(
            bounds, self.exit[rows], self.event[rows], self.censored[rows], self.eta[rows], self.incidence
        )

    def part(self, centers: slice) -> "Followed":
        bounds = self.bounds[centers.start : centers.stop + 1]
        return self.regrouped(slice(bounds[0], bounds[-1]), bounds - bounds[0])

    def blocks(self) -> list["Followed"]:
        # Small centers have a table each, too, so their number is bounded as well.
        by_rows = {centers.start for centers in stratum_blocks(self.bounds, _ROW_WIDTH)}
        count = len(self.bounds) - 1
        edges = sorted({*by_rows, *range(0, count, 512), count})
        return [self.part(slice(low, high)) for low, high in pairwise(edges)]

    @property
    def center(self) -> Ints:
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))

    def own_curves(self) -> OwnCurves:
        return OwnCurves.build(self.bounds, self.exit, self.event, self.censored)

    def exits(self, codes: int) -> tuple[Ints, Ints, Ints]:
        """By time code: how many leave, how many with the event, and how many with any."""
        leaving, events, of_any = (
            np.bincount(exit, minlength=codes)
            for exit in (self.exit, self.exit[self.event], self.exit[~self.censored])
        )
        return leaving, events, of_any

    def at(self, end: int) -> Chances:
        blocks = self.blocks()
        parts = stream(lambda block: _chances(block, end), blocks, _ROW_WIDTH * len(self.exit))
        columns = zip(*track(parts, "Expected risks", len(blocks)), strict=True)
        return Chances(*(np.concatenate(column) for column in columns))

    def curves(self, codes: Ints) -> tuple[Floats, Floats, Floats]:
        """Observed risk (NaN where it is unknown), its variance, and expected risk: each (centers, codes)."""
        parts = gather(lambda block: _curves(block, codes), self.blocks(), _ROW_WIDTH * len(self.exit))
        observed, variance, expected = (np.concatenate(column) for column in zip(*parts, strict=True))
        return observed, variance, expected


def overall_risk(patients: Shards[Binary | Followed], follow: FollowUp, end: int) -> float:
    """The Aalen–Johansen estimate of all patients together."""
    leaving, events, any_events = patients.total(methodcaller("exits", follow.end + 1))
    at_risk = np.cumsum(leaving[::-1])[::-1]
    hazard, of_any = divide(events, at_risk, 0.0), divide(any_events, at_risk, 0.0)
    alive = np.append(1.0, np.cumprod(1 - of_any)[:-1])
    return float((alive * hazard)[: end + 1].sum())


def _chances(block: Followed, end: int) -> Chances:
    """Σ ΔF(u) G(u−) is the mean of F at the time of censoring, or at `end` if that comes first."""
    own, count, center = block.own_curves(), len(block.bounds) - 1, block.center
    early = (own.censoring > 0) & (own.time < end)
    followed = np.maximum(1 - group_sum(own.center[early], own.censoring[early], count), 0)
    unknown = own.unknown_at(np.array([end]))[:, 0]
    weights = block.incidence.baselines.weights(
        np.append(own.center[early], np.arange(count)),
        np.append(own.time[early], np.full(count, end)),
        np.append(own.censoring[early], np.where(unknown, 0.0, followed)),
        count,
    )
    risk, variance = own.at(np.array([end]))
    return Chances(
        event=block.event & (block.exit <= end),
        seen=block.incidence.of_patients(block.eta, center, weights),
        expected_risk=block.incidence.of_centers(block.eta, center, np.array([end]))[:, 0],
        observed_risk=risk[:, 0],
        observed_variance=variance[:, 0],
        unknown=unknown,
    )


def _curves(block: Followed, codes: Ints) -> tuple[Floats, Floats, Floats]:
    own = block.own_curves()
    risk, variance = own.at(codes)
    expected = block.incidence.of_centers(block.eta, block.center, codes)
    return np.where(own.unknown_at(codes), np.nan, risk), variance, expected
