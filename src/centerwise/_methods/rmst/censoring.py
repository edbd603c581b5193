"""Inverse probability of censoring weights, from a Cox model stratified by center."""

from dataclasses import dataclass

import numpy as np

from centerwise._cox.likelihood import Block, Terms, split_blocks
from centerwise._cox.newton import CoxFit, block_size, fit_cox
from centerwise._cox.risksets import RiskSets
from centerwise._inputs.design import Design
from centerwise._inputs.followup import TIE
from centerwise._inputs.formula import Formula
from centerwise._inputs.status import Outcome
from centerwise._methods.study import Study
from centerwise._runtime.arrays import Floats
from centerwise._runtime.threads import gather


@dataclass(frozen=True)
class Censoring:
    design: Design
    blocks: list[Block]
    fit: CoxFit
    before_horizon: RiskSets  # the same slots, with time at risk cut at the RMST's horizon


def fit_censoring(study: Study, formula: Formula, outcome: Outcome, until: float) -> Censoring:
    sample, follow, horizon = study.sample, study.sample.follow_up(until), study.follow.horizon
    lost = ~outcome.happened(follow.status) & (follow.exit < follow.end)
    # An event comes before a censoring at the same time, so it is not at risk of that censoring.
    exit = follow.exit - ~lost
    sets = short = RiskSets.build(exit, lost, None, sample.center, sample.count)
    if until > horizon:
        last = np.searchsorted(follow.times, horizon * (1 - TIE)) - 1
        short = RiskSets.at(
            sets.slot_stratum, sets.time, np.minimum(exit, last), None, sample.center, sample.count
        )
    # With nobody censored there is nothing to fit, and every weight is 1.
    design = sample.design(formula if lost.any() else study.records.formula(None))
    blocks = split_blocks(design.z, sets, lost * 1.0, sample.bounds)
    fit = fit_cox(blocks)
    study.record_fit("censoring model", fit, design.coding.names, within="center's risk sets")
    return Censoring(design, blocks, fit, short)


def cumulative_hazard(censoring: Censoring) -> Floats:
    """Each patient's hazard of censoring, summed while at risk of it before the horizon."""

    def one(block: Block) -> Floats:
        terms = Terms(block, censoring.fit.beta)
        return terms.risk * censoring.before_horizon.part(block.rows, block.strata).integrate(terms.jumps)

    return np.concatenate(gather(one, censoring.blocks, block_size(censoring.blocks)))
