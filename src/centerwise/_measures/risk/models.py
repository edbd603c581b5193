"""Fit the models from which expected risks come."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from centerwise._errors import InputError
from centerwise._inputs.followup import FollowUp
from centerwise._inputs.sample import Rows
from centerwise._inputs.status import Outcome
from centerwise._measures.risk.chances import Binary, Followed
from centerwise._measures.risk.incidence import Baselines, Incidence
from centerwise._measures.risk.logistic import fit_logistic
from centerwise._measures.shared.base_study import BaseStudy
from centerwise._measures.shared.population import population_model
from centerwise._measures.shared.riskmodel import warn_of_outliers_in
from centerwise._measures.shared.study import coefficients
from centerwise._runtime.arrays import Flags, Floats
from centerwise._runtime.shards import Shards


@dataclass(frozen=True)
class Modelled:
    patients: Shards[Binary | Followed]
    coefficients: pd.DataFrame


def binary_model(study: BaseStudy, outcome: Outcome, pooled: bool, level: float) -> Modelled:
    study.require_events(outcome)
    if study.event_count(outcome) == study.rows.total(len):
        raise InputError(
            f"Every patient in {study.records.table.label} has the event, so centers cannot be compared."
        )
    (coding, z), event = study.design(study.records.adjust), study.followed().view(_happened, outcome)
    model = study.remember(
        ("logistic model", study.records.adjust, outcome.codes, pooled),
        lambda: fit_logistic(coding, z, event, study.rows, pooled),
    )
    study.record_fit("logistic model", model.fit, coding.names, "sample" if pooled else "center")
    warn_of_outliers_in(model.eta, model.fit, study.where)
    return Modelled(study.rows.view(_binary, event, model.chances), coefficients(model.fit, coding, level))


def cox_models(
    study: BaseStudy, outcomes: Sequence[Outcome], times: Sequence[float], pooled: bool, level: float
) -> Modelled:
    """The first outcome is the chosen one, and the others compete. Any other status censors."""
    follow = study.follow
    models = [population_model(study, study.records.adjust, outcome, pooled=pooled) for outcome in outcomes]
    jumps, events = np.zeros((follow.end + 1, len(models))), np.zeros(follow.end + 1)
    for k, population in enumerate(model.population for model in models):
        jumps[population.time, k] = population.deaths / population.s0
        events[population.time] += population.deaths
    eta = study.rows.keep(_side_by_side, *(model.eta for model in models))
    baselines = Baselines.build(jumps, events, np.array([follow.code_at(time) for time in times]))
    patients = study.rows.view(_followed, study.followed(), outcomes, eta, Incidence.build(baselines, eta))
    return Modelled(patients, coefficients(models[0].fit, models[0].coding, level))


def competing(study: BaseStudy, outcome: Outcome) -> list[Outcome]:
    """The other causes. One without events up to the horizon has no hazard, and needs no model."""
    others = [other for other in study.records.causes.each() if other.codes[0] not in outcome.codes]
    return [other for other in others if study.event_count(other)]


def _happened(follow: FollowUp, outcome: Outcome) -> Flags:
    return outcome.happened(follow.status)


def _binary(rows: Rows, event: Flags, chances: Floats) -> Binary:
    return Binary(rows.bounds, event, chances)


def _side_by_side(rows: Rows, *columns: Floats) -> Floats:
    return np.column_stack(columns)


def _followed(
    rows: Rows, follow: FollowUp, outcomes: Sequence[Outcome], eta: Floats, incidence: Incidence
) -> Followed:
    events = [outcome.happened(follow.status) for outcome in outcomes]
    return Followed(rows.bounds, follow.exit, events[0], ~np.logical_or.reduce(events), eta, incidence)
