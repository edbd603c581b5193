"""Each cause's partial likelihood as a function of its coefficients and its center effects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from centerwise._cox import kernels
from centerwise._cox.gram import gram
from centerwise._cox.likelihood import Block, Terms, split_blocks
from centerwise._cox.newton import CoxFit, block_size, fit_cox
from centerwise._cox.risksets import RiskSets
from centerwise._cox.sweep import GroupedTerms
from centerwise._inputs.design import Design
from centerwise._inputs.formula import Formula
from centerwise._inputs.sample import Sample
from centerwise._inputs.status import Outcome
from centerwise._measures.frailty.periods import add_squares, group_times, period_sums
from centerwise._measures.shared.riskmodel import LARGEST_LOG_RISK, risk_model, warn_of_outliers
from centerwise._measures.shared.study import Study
from centerwise._runtime.arrays import Flags, Floats, Ints, group_sum
from centerwise._runtime.threads import chunks, gather

# What the periods miss shrinks with the size of the risk sets, so small cohorts get more of them.
_PERIODS, _PERIODS_IF_SMALL, _SMALL = 32, 80, 800
# On large data, Newton's steps reuse the costly second derivatives until an effect has moved this far.
_STALE = 0.02
_LARGE = 1_000_000
_TABLE_IN_CACHE = 250_000


@dataclass(frozen=True)
class Cause:
    """The coefficients are start.beta + basis @ b; the basis omits directions with no information."""

    outcome: Outcome
    sample: Sample
    design: Design
    free: Flags  # which of the design's terms are in the block
    first_stage: CoxFit | None
    block: Block
    start: CoxFit  # the fit without frailty
    basis: Floats
    observed: Floats
    period: Ints

    def beta(self, b: Floats) -> Floats:
        return self.start.beta + self.basis @ b

    def all_beta(self, b: Floats) -> Floats:
        beta = np.zeros(len(self.free)) if self.first_stage is None else self.first_stage.beta.copy()
        beta[self.free] = self.beta(b)
        return beta

    def terms(self, b: Floats, effects: Floats) -> Terms:
        block = self.block
        if block.z.size > _LARGE and block.sets.slots * block.width <= _TABLE_IN_CACHE:
            grouped = GroupedTerms(block, self.beta(b), self.sample.center, effects)
            if grouped.largest <= block.cap:
                return grouped
        offset = effects[self.sample.center]
        if self.block.offset is not None:
            offset += self.block.offset
        terms = Terms(self.block.with_offset(offset), self.beta(b))
        terms.block = self.block  # the offset is in its η now, and need not be kept twice
        return terms


def center_level(design: Design) -> Flags:
    return np.array(
        [name.startswith("center_mean(") and ":" not in name for name in design.coding.names], dtype=bool
    )


class _Setting(NamedTuple):
    """A cause before its first fit."""

    outcome: Outcome
    design: Design
    free: Flags
    first_stage: CoxFit | None
    block: Block

    def fit(self) -> CoxFit:
        return fit_cox([self.block], pinned=None if self.first_stage else self.design.coding.pinned)


def prepare_causes(study: Study, pairs: Sequence[tuple[Outcome, Formula]], two_stage: bool) -> list[Cause]:
    settings = [_setting(study, outcome, formula, two_stage) for outcome, formula in pairs]
    # Each cause is a single block, so the causes are what threads can share.
    size = block_size([setting.block for setting in settings])
    starts = study.remember(
        (
            "without frailty",
            study.follow.horizon,
            tuple((outcome.codes, formula) for outcome, formula in pairs),
            two_stage,
        ),
        lambda: gather(_Setting.fit, settings, size),
    )
    return [_cause(study, setting, start) for setting, start in zip(settings, starts, strict=True)]


def _setting(study: Study, outcome: Outcome, formula: Formula, two_stage: bool) -> _Setting:
    sample, event = study.sample, study.events(outcome)
    design = sample.design(formula)
    z, free, offset, first_stage = design.z, np.ones(design.z.shape[1], dtype=bool), None, None
    if two_stage:
        # A center's mean cannot be fitted within centers, so it waits for the second stage.
        free = center_level(design)
        model = risk_model(study, formula, outcome, unreported=free)
        z, offset, first_stage = np.ascontiguousarray(z[:, free]), model.eta, model.fit
    sets = RiskSets.build(study.follow.exit, event)
    block = replace(split_blocks(z, sets, event * 1.0, offset=offset)[0], cap=LARGEST_LOG_RISK)
    return _Setting(outcome, design, free, first_stage, block)


def _cause(study: Study, setting: _Setting, start: CoxFit) -> Cause:
    sample, (outcome, design, free, first_stage, block) = study.sample, setting
    names = [name for name, used in zip(design.coding.names, free, strict=True) if used]
    study.record_fit(f"frailty model for {outcome.label}", start, names, within="risk set")
    terms = Terms(block, start.beta)
    warn_of_outliers(sample, terms.eta, start)
    variances, directions = np.linalg.eigh(start.covariance)
    useful = variances > 1e-13 * variances.max(initial=0)
    if start.infinite.any():
        variances, directions = np.linalg.eigh(
            terms.derivatives().information * np.outer(start.kept, start.kept)
        )
        useful = variances > 1e-5
        variances = 1 / np.maximum(variances, 1e-5)
    basis = directions[:, useful] * np.sqrt(variances[useful])
    period = group_times([block.deaths, terms.jumps], _PERIODS if len(sample) > _SMALL else _PERIODS_IF_SMALL)
    observed = study.count(block.events > 0) * 1.0
    return Cause(outcome, sample, design, free, first_stage, block, start, basis, observed, period)


class CauseState:
    """A cause at one point. The information in center effects is diag(expected - rest) - U diag(signs) U'."""

    def __init__(
        self, cause: Cause, b: Floats, effects: Floats, previous: "CauseState | None" = None
    ) -> None:
        self.cause, self.b, self.effects = cause, b, effects
        self.terms = terms = cause.terms(b, effects)
        center, sets, periods = cause.sample.center, cause.block.sets, int(cause.period[-1]) + 1
        self.loglik, self.score = terms.loglik, terms.score @ cause.basis
        self.sums = period_sums(sets, center, terms.risk, terms.jumps, cause.period, periods)
        self.expected: Floats = self.sums.total.sum(axis=1)
        self.deaths = group_sum(cause.period, terms.count, periods)
        low_rank = self.sums.total / np.sqrt(self.deaths)
        # What the periods miss keeps its exact diagonal. One more column makes a common shift cancel.
        diagonal = np.zeros(len(effects))
        add_squares(center, sets.last, terms.risk, np.cumsum(terms.jumps / terms.s0), diagonal)
        missed = np.maximum(diagonal - (low_rank**2).sum(axis=1), 0)
        shares = missed / (missed.sum() or 1)
        offset = shares * np.sqrt(missed.sum() / max(1 - float(shares @ shares), 1e-2))
        self.rest, self.low_rank = missed + offset**2, np.column_stack((low_rank, offset))
        self.signs = np.append(np.ones(periods), -1)
        self.second: tuple[Floats, Floats, Floats]
        if previous and cause.block.z.size > _LARGE and np.abs(effects - previous.second[0]).max() < _STALE:
            self.second = previous.second
        else:
            self.second = effects, *self._second_derivatives()
        vars(terms).pop("expected", None)  # a search holds several states, so each keeps few arrays by row

    def _second_derivatives(self) -> tuple[Floats, Floats]:
        """The information in b, and between center effects and b."""
        terms, cause, center = self.terms, self.cause, self.cause.sample.center
        z, last, running = cause.block.z, cause.block.sets.last, terms.means
        del terms.means  # as large as the design when times are untied, so it is used up in place
        information, hazard = -gram(terms.count, running), cause.block.sets.cumulative(terms.jumps)
        kernels.scale_rows(terms.jumps, running, running)
        kernels.running_sums(running, cause.block.sets.bounds, False)
        cross = np.zeros((len(self.effects), z.shape[1]))
        # A few rows at a time, so that the design comes from memory only once.
        for rows in chunks(len(z), 16_384):
            risk = terms.risk[rows]
            expected = risk * hazard[last[rows]]
            information += gram(expected, z[rows])
            kernels.add_rows(center[rows], expected, z[rows], cross)
            kernels.add_picked(center[rows], last[rows], -risk, running, cross)
        return cause.basis.T @ information @ cause.basis, cross @ cause.basis
