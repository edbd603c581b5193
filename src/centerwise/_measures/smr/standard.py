"""Fit the population's hazard, or apply a saved one."""

from dataclasses import dataclass, replace

import numpy as np

from centerwise._cox.likelihood import split_blocks
from centerwise._cox.newton import fit_cox
from centerwise._errors import InputError
from centerwise._inputs.followup import TIE
from centerwise._inputs.formula import Formula
from centerwise._inputs.records import Records
from centerwise._inputs.status import Outcome
from centerwise._measures.shared.recurrence import clustered_covariance, has_recurrent_events
from centerwise._measures.shared.riskmodel import RiskModel, bounded, predictor, risk_model
from centerwise._measures.shared.study import Study
from centerwise._measures.shared.terms import fitted_terms
from centerwise._measures.smr.method import SMROptions
from centerwise._measures.smr.reference import Standard
from centerwise._runtime.arrays import Flags, Floats
from centerwise._runtime.messages import warn


@dataclass(frozen=True)
class Expectation:
    """Each row's relative risk under a standard. `model` is None where that was saved earlier."""

    study: Study
    outcome: Outcome
    standard: Standard
    risk: Floats
    event: Flags
    model: RiskModel | None


def fit_standard(records: Records, second: Formula, options: SMROptions) -> Expectation:
    outcome = records.causes.select(options.cause)
    study = Study.open(records, options.horizon, [records.adjust, second])
    model = risk_model(study, records.adjust, outcome, options.ties, pooled=options.model == "pooled")
    clustered = options.recurrent == "overdispersed" and has_recurrent_events(study.sample, model.event)
    robust = clustered_covariance(study.sample, model.fitted, model.fit) if clustered else None
    stages, risk, s0 = [fitted_terms(model.design.coding, model.fit, robust)], model.risk, model.s0
    if second.terms:
        design, efron = study.sample.design(second), options.ties == "efron"
        blocks = split_blocks(design.z, model.population, model.event * 1.0, offset=model.eta, efron=efron)
        fit = fit_cox(blocks, pinned=design.coding.pinned)
        study.record_fit("second stage", fit, design.coding.names, within="risk set")
        robust = clustered_covariance(study.sample, blocks, fit) if clustered else None
        stages.append(fitted_terms(design.coding, fit, robust))
        risk = np.exp(bounded(model.eta + predictor(design.z, fit.beta)))
        s0 = model.population.at_risk(risk)
    standard = Standard(
        # Other data have their own cut-off and period.
        roles=replace(records.roles, adjust=stages[0].formula, closing=None, period=None),
        horizon=study.follow.horizon,
        cause=list(outcome.causes),
        unit=records.course.unit,
        stages=stages,
        times=study.follow.times[model.population.time],
        jumps=model.deaths / s0,
        loglik=model.fit.loglik,
        rate_variance=None,
    )
    return Expectation(study, outcome, standard, risk, model.event, model)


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
    return Expectation(
        study, outcome, standard, np.exp(bounded(eta)), outcome.happened(study.follow.status), None
    )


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
