"""The risk model of a whole population, whose rows may be in shards."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from centerwise._cox.likelihood import Block, split_blocks
from centerwise._cox.newton import CoxFit, fit_likelihood
from centerwise._cox.risksets import RiskSets
from centerwise._cox.sharded import ShardedLikelihood, WithinShards, unstratified
from centerwise._inputs.design import Coding, Design
from centerwise._inputs.followup import FollowUp
from centerwise._inputs.formula import Formula
from centerwise._inputs.sample import Rows
from centerwise._inputs.status import Outcome
from centerwise._measures.shared.base_study import BaseStudy
from centerwise._measures.shared.recurrence import has_recurrent_events
from centerwise._measures.shared.riskmodel import (
    RiskModel,
    bounded,
    fit_coefficients,
    fit_risk_model,
    predictor,
    record_risk_model,
    warn_of_outliers_in,
)
from centerwise._measures.shared.study import Study
from centerwise._runtime.arrays import Floats, Ints
from centerwise._runtime.shards import InMemory, Shards


@dataclass(frozen=True)
class Population:
    """By slot: each time code at which anybody has an event."""

    time: Ints
    deaths: Floats
    s0: Floats


@dataclass(frozen=True)
class PopulationModel:
    """`models` may lack the design, so that a pass which does not need it leaves it on a worker's disk."""

    coding: Coding
    fit: CoxFit
    likelihood: ShardedLikelihood
    population: Population
    eta: Shards[Floats]
    models: Shards[RiskModel]
    models_with_design: Shards[RiskModel]

    def has_recurrent_events(self) -> bool:
        return any(self.models.map(_has_recurrent_events))


def population_model(
    study: BaseStudy, formula: Formula, outcome: Outcome, ties: str = "breslow", pooled: bool = False
) -> PopulationModel:
    """The fit, with its warnings given."""
    model = fit_population_model(study, formula, outcome, ties, pooled)
    record_risk_model(study, outcome, model.fit, model.coding.names, pooled)
    warn_of_outliers_in(model.eta, model.fit, study.where)
    return model


def fit_population_model(
    study: BaseStudy, formula: Formula, outcome: Outcome, ties: str = "breslow", pooled: bool = False
) -> PopulationModel:
    if not isinstance(study, Study):
        key = ("risk model", study.follow.horizon, formula, outcome.codes, ties, pooled)
        return study.remember(key, lambda: _fit_on_shards(study, formula, outcome, ties == "efron", pooled))
    model = fit_risk_model(study, formula, outcome, ties, pooled)
    likelihood = WithinShards(InMemory(model.fitted), len(model.fit.beta))
    population, models = Population(model.population.time, model.deaths, model.s0), InMemory(model)
    return PopulationModel(
        model.design.coding, model.fit, likelihood, population, InMemory(model.eta), models, models
    )


def risk_scores(study: BaseStudy, formula: Formula, outcome: Outcome) -> tuple[Shards[Floats], float]:
    """The model's linear predictors, and that of a patient whose terms are all 0."""
    coding, z = study.design(formula)
    if isinstance(study, Study):
        beta = fit_coefficients(study, formula, outcome).beta
        return z.keep(_predictor, beta), float(coding.origin @ beta)
    model = fit_population_model(study, formula, outcome)
    return model.eta, float(coding.origin @ model.fit.beta)


def _fit_on_shards(
    study: BaseStudy, formula: Formula, outcome: Outcome, efron: bool, pooled: bool
) -> PopulationModel:
    study.require_events(outcome)
    (coding, z), follow = study.design(formula), study.followed()
    by_time = follow.summed(_events_by_time, outcome)
    counts = by_time.only()
    time = np.flatnonzero(counts)
    strata = follow.keep(_strata, study.rows, outcome)
    shard = study.rows.view(_Shard, follow, strata, outcome, efron, by_time.keep(np.flatnonzero))
    likelihood: ShardedLikelihood = WithinShards(shard.view(_Shard.blocks, z), len(coding.names))
    if pooled:
        likelihood = unstratified(shard.view(_Shard.pooled_block, z), len(coding.names))
    fit = fit_likelihood(likelihood, pinned=coding.pinned)
    eta = z.keep(_predictor, fit.beta)
    population = Population(time, counts[time] * 1.0, shard.total(_Shard.at_risk, eta))
    light, full = (shard.view(_Shard.model, coding, columns, fit, eta, population) for columns in (None, z))
    return PopulationModel(coding, fit, likelihood, population, eta, light, full)


@dataclass(frozen=True)
class _Shard:
    rows: Rows
    follow: FollowUp
    strata: RiskSets
    outcome: Outcome
    efron: bool
    time: Ints  # of the population's slots

    @property
    def events(self) -> Floats:
        return self.outcome.happened(self.follow.status) * 1.0

    def blocks(self, z: Floats) -> list[Block]:
        return split_blocks(z, self.strata, self.events, self.rows.bounds, efron=self.efron)

    def pooled_block(self, z: Floats) -> list[Block]:
        return split_blocks(z, _on_slots(self.follow, self.time), self.events, efron=self.efron)

    def at_risk(self, eta: Floats) -> Floats:
        return _on_slots(self.follow, self.time).at_risk(np.exp(eta))

    def model(
        self, coding: Coding, z: Floats | None, fit: CoxFit, eta: Floats, whole: Population
    ) -> RiskModel:
        design = Design(coding, np.zeros((len(self.rows), 0)) if z is None else z)
        event, blocks = self.outcome.happened(self.follow.status), self.blocks(design.z)
        return _ShardModel(
            self.rows, self.follow, design, event, self.strata, blocks, fit, blocks, eta, whole
        )


@dataclass(frozen=True)
class _ShardModel(RiskModel):
    """One shard's centers, beside the slots and sums of the whole population."""

    kept_eta: Floats
    whole: Population

    @cached_property
    def eta(self) -> Floats:
        return self.kept_eta

    @cached_property
    def population(self) -> RiskSets:
        return _on_slots(self.follow, self.whole.time)

    @cached_property
    def deaths(self) -> Floats:
        return self.whole.deaths

    @cached_property
    def s0(self) -> Floats:
        return self.whole.s0


def _on_slots(follow: FollowUp, time: Ints) -> RiskSets:
    return RiskSets.unstratified(np.bincount(time, minlength=follow.end + 1) > 0, follow.exit, follow.entry)


def _events_by_time(follow: FollowUp, outcome: Outcome) -> Ints:
    return np.bincount(follow.exit[outcome.happened(follow.status)], minlength=follow.end + 1)


def _strata(follow: FollowUp, rows: Rows, outcome: Outcome) -> RiskSets:
    return RiskSets.build(follow.exit, outcome.happened(follow.status), follow.entry, rows.center, rows.count)


def _predictor(z: Floats, beta: Floats) -> Floats:
    return bounded(predictor(z, beta))


def _has_recurrent_events(model: RiskModel) -> bool:
    return has_recurrent_events(model.sample, model.event)
