"""The partial likelihood of one block of whole strata, with its derivatives and residuals."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from centerwise._cox import kernels
from centerwise._cox.gram import gram
from centerwise._cox.risksets import RiskSets, scaled, sum_rows
from centerwise._runtime.arrays import Floats, Ints, divide, group_bounds, group_sum

# exp() of this, summed over rows and times a covariate, is still finite.
_LARGEST_PREDICTOR = 600.0
# Threads hand over the GIL at every array call, so blocks are as large as will stay in cache.
_BLOCK_ELEMENTS = 400_000


class Derivatives(NamedTuple):
    """Sums over blocks. `square` is the information's diagonal before risk-set means are taken out."""

    loglik: float
    score: Floats
    information: Floats
    square: Floats


@dataclass(frozen=True)
class Block:
    """All that the likelihood of some whole strata needs, so it could live on another machine."""

    rows: slice
    strata: slice
    row_bounds: Ints
    sets: RiskSets
    z: Floats
    events: Floats  # case weight × event indicator
    weights: Floats | None
    offset: Floats | None
    efron: bool
    cap: float = _LARGEST_PREDICTOR
    more: Floats | None = None  # further columns, kept apart so that the design is never copied whole

    @property
    def width(self) -> int:
        return int(self.z.shape[1] + (0 if self.more is None else self.more.shape[1]))

    def joined(self) -> "Block":
        return self if self.more is None else replace(self, z=np.hstack((self.z, self.more)), more=None)

    def with_offset(self, offset: Floats | None) -> "Block":
        changed = replace(self, offset=offset)
        vars(changed)["deaths"] = self.deaths  # no offset changes them
        return changed

    def every(self, step: int) -> "Block":
        """A sample of the rows, in the same slots. None may enter late."""

        def some(values: Any) -> Any:
            return None if values is None else values[::step].copy()

        names = ("z", "events", "weights", "offset", "more")
        return replace(
            self,
            row_bounds=-(-self.row_bounds // step),
            sets=replace(self.sets, last=some(self.sets.last)),
            **{name: some(getattr(self, name)) for name in names},
        )

    @cached_property
    def deaths(self) -> Floats:
        return self.sets.at_exit(self.events)

    @cached_property
    def tied(self) -> tuple[Ints, Ints, Floats, Floats]:
        """For Efron's rule, each event's row, slot, share of its ties already gone, and mean weight."""
        rows = np.flatnonzero(self.events)
        rows = rows[np.argsort(self.sets.last[rows], kind="stable")]
        slot = self.sets.last[rows]
        starts = group_bounds(slot, self.sets.slots)
        count = np.diff(starts)[slot]
        return rows, slot, (np.arange(len(rows)) - starts[slot]) / count, self.deaths[slot] / count

    def predictor(self, beta: Floats) -> Floats:
        eta: Floats = self.z @ beta
        if self.offset is not None:
            eta += self.offset
        if len(eta) and max(eta.max(), -eta.min()) > self.cap:
            # Levels cancel between strata, and past the cap a patient is already alone in the risk set.
            for low, high in pairwise(self.row_bounds) if len(self.row_bounds) > 2 else ():
                eta[low:high] -= np.median(eta[low:high]) if high > low else 0.0
            np.clip(eta, -self.cap, self.cap, out=eta)
        return eta


class Terms:
    """A block at one β. Breslow's rule has one term for each slot and Efron's one for each event."""

    def __init__(self, block: Block, beta: Floats) -> None:
        self.block = block
        self.eta = block.predictor(beta)
        self.risk = np.exp(self.eta)
        if block.weights is not None:
            self.risk *= block.weights
        self.s0 = block.sets.at_risk(self.risk)
        self.count = block.deaths
        if block.efron:
            rows, slot, gone, self.count = block.tied
            self.s0 = self.s0[slot] - gone * group_sum(slot, self.risk[rows], block.sets.slots)[slot]
        self.s0 = np.where(self.count > 0, self.s0, 1.0)
        self.jumps = self.count / self.s0

    def _exposure(self, jumps: Floats) -> Floats:
        """Integrate jumps given by term over each row's time at risk."""
        sets = self.block.sets
        if not self.block.efron:
            return sets.integrate(jumps)
        rows, slot, gone, _ = self.block.tied
        table = jumps[:, None] if jumps.ndim == 1 else jumps
        total = sets.integrate(sum_rows(slot, np.ones(len(slot)), table, sets.slots))
        total[rows] -= sum_rows(slot, gone, table, sets.slots)[slot]
        return total[:, 0] if jumps.ndim == 1 else total

    @cached_property
    def expected(self) -> Floats:
        """Each row's expected events: its event count less this is its martingale residual."""
        return self.risk * self._exposure(self.jumps)

    @cached_property
    def means(self) -> Floats:
        """The mean covariates of each term's risk set."""
        block = self.block
        s1 = block.sets.at_risk(self.risk, block.z)
        if block.efron:
            rows, slot, gone, _ = block.tied
            dying = sum_rows(slot, self.risk[rows], block.z[rows], block.sets.slots)
            s1 = s1[slot] - scaled(gone, dying[slot])
        kernels.scale_rows(1 / self.s0, s1, s1)
        return s1

    @property
    def loglik(self) -> float:
        return float(self.block.events @ self.eta - self.count @ np.log(self.s0))

    @property
    def score(self) -> Floats:
        return (self.block.events - self.expected) @ self.block.z

    def information(self) -> tuple[Floats, Floats]:
        square = gram(self.expected, self.block.z)
        return square - gram(self.count, self.means), square.diagonal().copy()

    def derivatives(self) -> Derivatives:
        return Derivatives(self.loglik, self.score, *self.information())

    def weighted_information(self, weight: Floats) -> Floats:
        """The information when each term counts weight >= 0 times."""
        expected = self.risk * self._exposure(weight * self.jumps)
        return gram(expected, self.block.z) - gram(weight * self.count, self.means)

    def score_residuals(self) -> Floats:
        """Each row's weight times the derivative of the score in that weight: (rows, p)."""
        block, means = self.block, self.means
        residuals = scaled(block.events - self.expected, block.z)
        if block.efron:
            residuals += scaled(self.risk, self._exposure(scaled(self.jumps, means)))
            _, slot, _, weight = block.tied
            means = sum_rows(slot, divide(weight, block.deaths[slot]), means, block.sets.slots)
        else:
            block.sets.add_integral(residuals, self.risk, scaled(self.jumps, means))
        block.sets.add_at_exit(residuals, -block.events, means)
        return residuals


def split_blocks(
    z: Floats,
    sets: RiskSets,
    events: Floats,
    row_bounds: Ints | None = None,
    *,
    weights: Floats | None = None,
    offset: Floats | None = None,
    efron: bool = False,
) -> list[Block]:
    """Cut rows sorted by stratum into blocks of whole strata. The cuts depend on the data alone."""
    if row_bounds is None:
        row_bounds = np.array([0, len(z)])
    blocks = []
    for strata in stratum_blocks(row_bounds, z.shape[1]):
        bounds = row_bounds[strata.start : strata.stop + 1]
        rows = slice(int(bounds[0]), int(bounds[-1]))
        blocks.append(
            Block(
                rows,
                strata,
                bounds - bounds[0],
                sets.part(rows, strata),
                z[rows],
                events[rows],
                None if weights is None else weights[rows],
                None if offset is None else offset[rows],
                efron,
            )
        )
    return blocks


def stratum_blocks(row_bounds: Ints, width: int) -> list[slice]:
    size = int(np.clip(_BLOCK_ELEMENTS // max(width, 1), 4096, 32_768))
    cuts = np.searchsorted(row_bounds, np.arange(size, row_bounds[-1], size))
    edges = sorted({0, *cuts.tolist(), len(row_bounds) - 1})
    return [slice(low, high) for low, high in pairwise(edges)]
