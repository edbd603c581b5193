"""The two Cox models of the weighted CUSUM: fitting them, and applying saved ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from centerwise._cox.likelihood import Block, Terms, split_blocks
from centerwise._cox.newton import CoxFit, fit_cox
from centerwise._cox.risksets import RiskSets
from centerwise._inputs.design import Coding, Design, build_design
from centerwise._inputs.factors import match_levels, named_levels
from centerwise._inputs.formula import Formula
from centerwise._inputs.history import Spells
from centerwise._inputs.labels import Labels
from centerwise._measures.cusum.reference import Model
from centerwise._measures.cusum.weights import NO_CAP, WeightedRiskSets, Weights
from centerwise._measures.shared.riskmodel import bounded, predictor, warn_of_outliers
from centerwise._measures.shared.study import Study
from centerwise._measures.shared.terms import fitted_terms
from centerwise._runtime.arrays import Flags, Floats, Ints, group_bounds, run_starts, sort_by
from centerwise._runtime.memory import require_memory


@dataclass(frozen=True)
class Course:
    """Each patient's last step and how follow-up ended there. There are `steps` steps up to the horizon."""

    last: Ints
    died: Flags
    removed: Flags  # by dependent censoring
    steps: int

    @cached_property
    def last_removable(self) -> Ints:
        """Somebody who dies in a step is not at risk of removal in it."""
        return self.last - self.died


def fitted_model(coding: Coding, fit: CoxFit, covariance: Floats, strata: list[str], hazard: Floats) -> Model:
    return Model(**vars(fitted_terms(coding, fit, covariance)), strata=strata, hazard=hazard)


def breslow(sets: RiskSets, events: Floats, risk: Floats, steps: int) -> Floats:
    require_memory(
        8 * len(sets.bounds) * steps, "A baseline for each stratum and step", "Use fewer of either."
    )
    hazard = np.zeros((len(sets.bounds) - 1, steps))
    hazard[sets.slot_stratum, sets.time] = sets.at_exit(events) / sets.at_risk(risk)
    return hazard


def read_strata(study: Study, column: str | None) -> Labels:
    sample, records = study.sample, study.records
    if column is None:
        return Labels(np.zeros(len(sample), dtype=np.int64), ["all"])
    if records.table.position(column) == records.table.position(records.roles.center):
        return named_levels(sample.sorted(records.centers))
    return named_levels(sample.columns.levels(column, True)[sample.order])


def removal_sets(
    spells: Spells, course: Course, order: Ints, stratum: Ints, count: int
) -> tuple[RiskSets, Floats]:
    """The risk sets of the spells in `order`, and which end in removal. `stratum` is already in order."""
    final = np.roll(run_starts(spells.patient), -1)
    exit = np.where(final, course.last_removable[spells.patient], np.roll(spells.start, -1) - 1)[order]
    event = (final & course.removed[spells.patient])[order]
    return RiskSets.build(exit, event, spells.start[order] - 1, stratum, count), event * 1.0


def fit_dependent(study: Study, formula: Formula, spells: Spells, strata: Labels, course: Course) -> Model:
    stratum, count = strata.codes[spells.patient], len(strata.values)
    order = sort_by(stratum, count)
    design = build_design(formula, spells, np.argsort(order))
    sets, event = removal_sets(spells, course, order, stratum[order], count)
    fit = fit_cox(split_blocks(design.z, sets, event, group_bounds(stratum[order], count)))
    study.record_fit("dependent censoring model", fit, design.coding.names, within="stratum")
    hazard = breslow(sets, event, np.exp(bounded(predictor(design.z, fit.beta))), course.steps)
    return fitted_model(design.coding, fit, fit.covariance, strata.values, hazard)


def weights_under(
    model: Model, formula: Formula, spells: Spells, strata: Labels, cap: float | None
) -> Weights:
    stratum = match_levels(strata, model.strata, "dependent_strata").codes
    risk = np.exp(
        bounded(predictor(build_design(formula, spells, coding=model.coding(formula)).z, model.beta))
    )
    return Weights(
        group_bounds(spells.patient, len(stratum)),
        spells.start,
        risk,
        stratum,
        model.hazard,
        float(cap or NO_CAP),
    )


def fit_mortality(study: Study, formula: Formula, course: Course, weights: Weights) -> tuple[Model, Floats]:
    """β within centers with stabilised weights, then one baseline for all with unstabilised ones."""
    sample, design = study.sample, study.sample.design(formula)
    sets = RiskSets.build(course.last, course.died, None, sample.center, sample.count)
    sets = WeightedRiskSets.over(sets, sample.center, weights, stabilised=True)
    blocks = split_blocks(design.z, sets, course.died * weights.final(course.last, True), sample.bounds)
    fit = fit_cox(blocks, pinned=design.coding.pinned)
    study.record_fit("risk model", fit, design.coding.names)
    covariance, eta = fit.covariance, bounded(predictor(design.z, fit.beta))
    warn_of_outliers(sample, eta, fit)
    if len(weights.hazard):
        covariance = robust_covariance(blocks, fit)
    everybody = RiskSets.build(course.last, course.died)
    everybody = WeightedRiskSets.over(everybody, np.zeros_like(sample.center), weights, stabilised=False)
    hazard = breslow(everybody, course.died * weights.final(course.last), np.exp(eta), course.steps)
    return fitted_model(design.coding, fit, covariance, ["all"], hazard), np.exp(eta)


def robust_covariance(blocks: list[Block], fit: CoxFit) -> Floats:
    """Weighted information overstates what is known. The weights themselves are taken as given."""
    scores = (Terms(block, fit.beta).score_residuals() for block in blocks)
    covariance: Floats = fit.covariance @ sum(part.T @ part for part in scores) @ fit.covariance
    return covariance


def design_under(model: Model, study: Study) -> Design:
    coding = model.coding(study.records.formula(model.formula))
    return study.sample.design(coding.formula, coding)


def risks_under(model: Model, design: Design) -> Floats:
    return np.exp(bounded(predictor(design.z, model.beta)))
