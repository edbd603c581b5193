"""The SRR itself, and the pieces that its variance reuses."""

from dataclasses import dataclass

import numpy as np

from centerwise._cox.likelihood import Block
from centerwise._cox.newton import block_size
from centerwise._cox.risksets import RiskSets
from centerwise._measures.shared.riskmodel import RiskModel
from centerwise._runtime.arrays import Flags, Floats, Ints, divide, group_sum, run_starts
from centerwise._runtime.threads import gather


@dataclass(frozen=True)
class Standardized:
    """Everything up to one time. "Own" arrays are by slot of the stratified risk sets."""

    event: Flags
    own_slot: Ints  # the population's slot at the same time
    own_s0: Floats
    own_jumps: Floats
    ratio: Floats
    covered: Floats  # the population's events while the center has somebody at risk
    effective: Floats  # the effective expected count
    spans: Ints  # rows of (center, first slot, last slot): when each center has somebody at risk


def standardize(model: RiskModel, end: int) -> Standardized:
    event = model.event & (model.follow.exit <= end)
    deaths = np.where(model.population.time <= end, model.deaths, 0.0)
    risk, s0, slot_at = model.risk, model.s0, model.slot_at
    deaths_before, weighted = np.append(0, np.cumsum(deaths)), s0 * deaths

    def one(block: Block) -> tuple[Floats | Ints, ...]:
        sets, stretches = block.sets, model.stretches(risk, block)
        own_slot, own_s0 = slot_at[sets.time], sets.at_risk(risk[block.rows])
        own_jumps = np.where(sets.time <= end, block.deaths / own_s0, 0.0)
        total = group_sum(sets.slot_stratum, s0[own_slot] * own_jumps, stretches.count)
        opens = run_starts(stretches.center) | (stretches.first > np.roll(stretches.last, 1) + 1)
        center, first, last = (
            stretches.center[opens],
            stretches.first[opens],
            stretches.last[np.roll(opens, -1)],
        )
        covered = group_sum(center, deaths_before[last + 1] - deaths_before[first], stretches.count)
        effective = divide(covered**2, stretches.integrate(weighted, 1 / stretches.s0))
        spans = np.column_stack((center + block.strata.start, first, last))
        return own_slot, own_s0, own_jumps, divide(total, covered, 0.0), covered, effective, spans

    parts = gather(one, model.blocks, block_size(model.blocks))
    return Standardized(event, *(np.concatenate(part) for part in zip(*parts, strict=True)))


@dataclass(frozen=True)
class Reweighted:
    """The SRR when centers' own rows are resampled. The coefficients and the standard population stay."""

    sets: RiskSets  # with a slot wherever a center's risk set changes
    risk: Floats
    event: Floats
    standard: Floats  # the population's S⁰ at each slot
    deaths: Floats  # the population's, since the center's slot before

    @classmethod
    def build(cls, model: RiskModel, end: int) -> "Reweighted":
        sets, first, last = model.changes()
        before = np.append(0, np.cumsum(np.where(model.population.time <= end, model.deaths, 0.0)))
        event = 1.0 * (model.event & (model.follow.exit <= end))
        return cls(sets, model.risk, event, model.s0[last], before[last + 1] - before[first])

    @property
    def traits(self) -> tuple[Floats | Ints, ...]:
        return self.event, self.risk, self.sets.time[self.sets.last]

    def __call__(self, weights: Floats) -> Floats:
        sets, count = self.sets, len(self.sets.bounds) - 1
        s0 = sets.at_risk(weights * self.risk)
        total = group_sum(
            sets.slot_stratum, self.standard * divide(sets.at_exit(weights * self.event), s0, 0.0), count
        )
        return divide(total, group_sum(sets.slot_stratum, self.deaths * (s0 > 0), count))
