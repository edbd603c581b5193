"""Inverse probability of censoring weights, from a Cox model stratified by center."""

from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from centerwise._cox.likelihood import Block, Terms, split_blocks
from centerwise._cox.newton import CoxFit, block_size, fit_likelihood
from centerwise._cox.risksets import RiskSets
from centerwise._cox.sharded import WithinShards
from centerwise._inputs.followup import TIE, FollowUp
from centerwise._inputs.formula import Formula
from centerwise._inputs.sample import Rows
from centerwise._inputs.status import Outcome
from centerwise._measures.shared.base_study import BaseStudy
from centerwise._runtime.arrays import Flags, Floats, divide, group_sum
from centerwise._runtime.shards import Shards
from centerwise._runtime.threads import gather


@dataclass(frozen=True)
class Baseline:
    """One block's jumps h of minus the log censoring curve, and how they move with the data.

    Each h solves Σ a = S⁰, summed over the patients censored then. For the exponential form a = 1/h, and
    for Kalbfleisch and Prentice's product limit a = r / (1 - exp(-h r)), with r the patient's risk.
    """

    jumps: Floats
    leverage: Floats  # by slot: -1 / (∂Σa / ∂h)
    own: Floats  # by row: a, and 0 for a patient who was not censored
    slope: Floats | None  # by row: ∂a / ∂ log r, if a depends on r


@dataclass(frozen=True)
class Censoring:
    """Of one shard."""

    blocks: list[Block]
    fit: CoxFit
    before_horizon: RiskSets  # the same slots, with time at risk cut at the RMST's horizon
    baselines: list[Baseline]  # one for each block


@dataclass(frozen=True)
class CensoringModel:
    fit: CoxFit
    happens: bool  # whether anybody is censored
    shards: Shards[Censoring]
    log_weight: Shards[Floats]  # minus the log of each patient's chance of staying uncensored


@dataclass(frozen=True)
class _Losses:
    lost: Flags
    sets: RiskSets
    before_horizon: RiskSets | None  # None: follow-up ends there anyway

    @property
    def short(self) -> RiskSets:
        return self.before_horizon or self.sets


def fit_censoring(
    study: BaseStudy, formula: Formula, outcome: Outcome, until: float, form: str
) -> CensoringModel:
    losses = study.followed(until).keep(_losses, study.rows, outcome, study.follow.horizon)
    happens = any(losses.map(_any_lost))
    # With nobody censored there is nothing to fit, and every weight is 1.
    coding, z = study.design(formula if happens else study.records.formula(None))
    blocks = losses.view(_blocks, study.rows, z)
    fit = fit_likelihood(WithinShards(blocks, len(coding.names)))
    study.record_fit("censoring model", fit, coding.names, within="center's risk sets")
    solved = blocks.keep(_solve_baselines, losses, fit.beta, form)
    shards = blocks.view(_censoring, losses, solved.view(itemgetter(0)), fit)
    return CensoringModel(fit, happens, shards, solved.view(itemgetter(1)))


def _losses(follow: FollowUp, rows: Rows, outcome: Outcome, horizon: float) -> _Losses:
    lost = ~outcome.happened(follow.status) & (follow.exit < follow.end)
    # An event comes before a censoring at the same time, so it is not at risk of that censoring.
    exit = follow.exit - ~lost
    sets, short = RiskSets.build(exit, lost, None, rows.center, rows.count), None
    if follow.horizon > horizon:
        last = np.searchsorted(follow.times, horizon * (1 - TIE)) - 1
        short = RiskSets.at(
            sets.slot_stratum, sets.time, np.minimum(exit, last), None, rows.center, rows.count
        )
    return _Losses(lost, sets, short)


def _any_lost(losses: _Losses) -> bool:
    return bool(losses.lost.any())


def _blocks(losses: _Losses, rows: Rows, z: Floats) -> list[Block]:
    return split_blocks(z, losses.sets, losses.lost * 1.0, rows.bounds)


def _solve_baselines(
    blocks: list[Block], losses: _Losses, beta: Floats, form: str
) -> tuple[list[Baseline], Floats]:
    def one(block: Block) -> tuple[Baseline, Floats]:
        terms = Terms(block, beta)
        baseline = _product_limit(terms) if form == "product_limit" else _exponential(terms)
        return baseline, terms.risk * losses.short.part(block.rows, block.strata).integrate(baseline.jumps)

    baselines, log_weights = zip(*gather(one, blocks, block_size(blocks)), strict=True)
    return list(baselines), np.concatenate(log_weights)


def _censoring(blocks: list[Block], losses: _Losses, baselines: list[Baseline], fit: CoxFit) -> Censoring:
    return Censoring(blocks, fit, losses.short, baselines)


def _exponential(terms: Terms) -> Baseline:
    own = terms.block.events * np.append(1 / terms.jumps, 0.0)[terms.block.sets.last]
    return Baseline(terms.jumps, terms.jumps / terms.s0, own, None)


def _product_limit(terms: Terms) -> Baseline:
    sets, censored = terms.block.sets, terms.block.events > 0
    # The risk of those who stay, added up rather than subtracted, so that "nobody" is exactly 0.
    later = np.append(terms.s0[1:], 0.0)[: sets.slots]
    later[sets.bounds[1:][np.diff(sets.bounds) > 0] - 1] = 0
    staying = sets.at_exit(terms.risk * ~censored) + later
    # Where nobody stays the curve drops to 0, but no patient is left to be weighted by it.
    rows = np.flatnonzero(censored)
    rows = rows[staying[sets.last[rows]] > 0]
    slot, risk = sets.last[rows], terms.risk[rows]

    def by_slot(values: Floats) -> Floats:
        return group_sum(slot, values, sets.slots)

    # Σ r / (exp(h r) - 1) is log-convex in h, so Newton's steps on its log rise to the root from here.
    jumps = divide(by_slot(np.ones(len(rows))), staying + by_slot(risk) / 2, 0.0)
    for _ in range(100):
        odds = risk / np.expm1(np.minimum(jumps[slot] * risk, 700))
        curvature = odds * (odds + risk)
        total, leverage = by_slot(odds), divide(1, by_slot(curvature), 0.0)
        step = np.log(np.maximum(divide(total, staying, 1.0), 1)) * total * leverage
        if not (step > 1e-12 * jumps).any():
            break
        jumps += step
    own, slope = np.zeros((2, len(censored)))
    own[rows] = odds + risk
    slope[rows] = own[rows] - jumps[slot] * curvature
    return Baseline(jumps, leverage, own, slope)
