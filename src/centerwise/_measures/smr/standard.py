"""Fit the population's hazard, or apply a saved one."""

from dataclasses import dataclass, replace

import numpy as np

from centerwise._cox.likelihood import Block, split_blocks
from centerwise._cox.newton import fit_likelihood
from centerwise._cox.sharded import unstratified
from centerwise._errors import InputError
from centerwise._inputs.followup import TIE, FollowUp
from centerwise._inputs.formula import Formula
from centerwise._inputs.records import Records
from centerwise._inputs.sample import Rows
from centerwise._inputs.sharded.records import ShardedRecords
from centerwise._inputs.status import Outcome
from centerwise._measures.shared.base_study import BaseStudy
from centerwise._measures.shared.population import population_model
from centerwise._measures.shared.recurrence import clustered_covariance, has_recurrent_events
from centerwise._measures.shared.riskmodel import RiskModel, bounded, predictor
from centerwise._measures.shared.study import Study, open_study
from centerwise._measures.shared.terms import fitted_terms
from centerwise._measures.smr.method import SMROptions
from centerwise._measures.smr.reference import Standard
from centerwise._runtime.arrays import Flags, Floats
from centerwise._runtime.messages import warn
from centerwise._runtime.shards import InMemory, Shards


@dataclass(frozen=True)
class Exposed:
    """Rows with their relative risks under a standard. `model` is None where that was saved earlier."""

    sample: Rows
    follow: FollowUp
    risk: Floats
    event: Flags
    model: RiskModel | None


@dataclass(frozen=True)
class Expectation:
    study: BaseStudy
    outcome: Outcome
    standard: Standard
    rows: Shards[Exposed]
    repeats: bool  # whether patients have several events


def fit_standard(records: Records | ShardedRecords, second: Formula, options: SMROptions) -> Expectation:
    outcome = records.causes.select(options.cause)
    study = open_study(records, options.horizon, [records.adjust, second])
    model = population_model(study, records.adjust, outcome, options.ties, pooled=options.model == "pooled")
    repeats = model.has_recurrent_events()
    clustered = options.recurrent == "overdispersed" and repeats
    robust = clustered_covariance(study.rows, model.likelihood, model.fit) if clustered else None
    stages, s0 = [fitted_terms(model.coding, model.fit, robust)], model.population.s0
    rows = model.models.view(_exposed)
    if second.terms:
        coding, z = study.design(second)
        likelihood = unstratified(
            model.models.view(_second_block, z, options.ties == "efron"), len(coding.names)
        )
        fit = fit_likelihood(likelihood, pinned=coding.pinned)
        study.record_fit("second stage", fit, coding.names, within="risk set")
        robust = clustered_covariance(study.rows, likelihood, fit) if clustered else None
        stages.append(fitted_terms(coding, fit, robust))
        risk = model.eta.keep(_risk_of_both_stages, z, fit.beta)
        rows, s0 = model.models.view(_exposed, risk), model.models.total(_at_risk, risk)
    standard = Standard(
        # Other data have their own cut-off and period.
        roles=replace(records.roles, adjust=stages[0].formula, closing=None, period=None),
        horizon=study.follow.horizon,
        cause=list(outcome.causes),
        unit=records.unit,
        stages=stages,
        times=study.follow.times[model.population.time],
        jumps=model.population.deaths / s0,
        loglik=model.fit.loglik,
        rate_variance=None,
    )
    return Expectation(study, outcome, standard, rows, repeats)


def _exposed(model: RiskModel, risk: Floats | None = None) -> Exposed:
    return Exposed(model.sample, model.follow, model.risk if risk is None else risk, model.event, model)


def _second_block(model: RiskModel, z: Floats, efron: bool) -> list[Block]:
    return split_blocks(z, model.population, model.event * 1.0, offset=model.eta, efron=efron)


def _risk_of_both_stages(eta: Floats, z: Floats, beta: Floats) -> Floats:
    return np.exp(bounded(eta + predictor(z, beta)))


def _at_risk(model: RiskModel, risk: Floats) -> Floats:
    return model.population.at_risk(risk)


def apply_standard(records: Records, standard: Standard, options: SMROptions) -> Expectation:
    outcome = records.causes.select(standard.cause)
    horizon = standard.horizon if options.horizon is None else options.horizon
    formulas = [records.formula(stage.formula) for stage in standard.stages]
    study = Study.open(records, horizon, formulas, comparing=False)
    _check_alike(study, standard, options, outcome)
    if records.adjust.terms and records.adjust != formulas[0]:
        warn(
            f"The reference adjusts for {formulas[0].text or 'nothing'}, so the cohort's own adjust is not "
            "used."
        )
    eta = np.zeros(len(study.sample))
    for stage, formula in zip(standard.stages, formulas, strict=True):
        eta += predictor(study.sample.design(formula, stage.coding(formula)).z, stage.beta)
    rows = Exposed(
        study.sample, study.follow, np.exp(bounded(eta)), outcome.happened(study.follow.status), None
    )
    repeats = has_recurrent_events(study.sample, rows.event) or standard.rate_variance is not None
    return Expectation(study, outcome, standard, InMemory(rows), repeats)


def _check_alike(study: Study, standard: Standard, options: SMROptions, outcome: Outcome) -> None:
    records = study.records
    if study.follow.horizon > standard.horizon * (1 + TIE):
        raise InputError(
            f"The reference knows the hazard up to {standard.horizon:g}, so the horizon cannot be later."
        )
    if options.cause is not None and records.causes.select(options.cause) != outcome:
        raise InputError(
            f"The reference is for the cause {outcome.label}. Leave cause out, or fit a new reference."
        )
    if options.stage2 is not None or options.model != "stratified" or options.ties != "breslow":
        raise InputError("Nothing is fitted against a reference, so leave out stage2, model and ties.")
    if (records.roles.landmark or 0) != (standard.roles.landmark or 0):
        raise InputError(
            f"The reference has a landmark of {standard.roles.landmark or 0:g}; give the same here."
        )
    units = {unit.casefold().removesuffix("s") for unit in (standard.unit, records.course.unit) if unit}
    if len(units) > 1:
        raise InputError(
            f"The reference's times are in {standard.unit}, and these are in {records.course.unit}."
        )
