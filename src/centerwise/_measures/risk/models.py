"""Fit the models from which expected risks come."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from centerwise._errors import InputError
from centerwise._inputs.status import Outcome
from centerwise._measures.risk.chances import Binary, Followed
from centerwise._measures.risk.incidence import Baselines, Incidence
from centerwise._measures.risk.logistic import fit_logistic
from centerwise._measures.shared.riskmodel import risk_model, warn_of_outliers
from centerwise._measures.shared.study import Study, coefficients


@dataclass(frozen=True)
class Modelled:
    patients: Binary | Followed
    coefficients: pd.DataFrame


def binary_model(study: Study, outcome: Outcome, pooled: bool, level: float) -> Modelled:
    sample, event = study.sample, study.events(outcome)
    if event.all():
        raise InputError(
            f"Every patient in {study.records.table.label} has the event, so centers cannot be compared."
        )
    design = sample.design(study.records.adjust)
    model = sample.remember(
        ("logistic model", study.records.adjust, outcome.codes, pooled),
        lambda: fit_logistic(design, event, sample.bounds, pooled),
    )
    study.record_fit("logistic model", model.fit, design.coding.names, "sample" if pooled else "center")
    warn_of_outliers(sample, model.eta, model.fit)
    return Modelled(
        Binary(sample.bounds, event, model.chances), coefficients(model.fit, design.coding, level)
    )


def cox_models(
    study: Study, outcomes: Sequence[Outcome], times: Sequence[float], pooled: bool, level: float
) -> Modelled:
    """The first outcome is the chosen one, and the others compete. Any other status censors."""
    sample, follow = study.sample, study.follow
    models = [risk_model(study, study.records.adjust, outcome, pooled=pooled) for outcome in outcomes]
    jumps, events = np.zeros((follow.end + 1, len(models))), np.zeros(follow.end + 1)
    for k, model in enumerate(models):
        jumps[model.population.time, k] = model.deaths / model.s0
        events[model.population.time] += model.deaths
    eta = np.column_stack([model.eta for model in models])
    baselines = Baselines.build(jumps, events, np.array([follow.code_at(time) for time in times]))
    censored = ~np.logical_or.reduce([model.event for model in models])
    chosen = models[0]
    return Modelled(
        Followed(sample.bounds, follow.exit, chosen.event, censored, eta, Incidence.build(baselines, eta)),
        coefficients(chosen.fit, chosen.design.coding, level),
    )


def competing(study: Study, outcome: Outcome) -> list[Outcome]:
    """The other causes. One without events up to the horizon has no hazard, and needs no model."""
    others = [other for other in study.records.causes.each() if other.codes[0] not in outcome.codes]
    return [other for other in others if other.happened(study.follow.status).any()]
