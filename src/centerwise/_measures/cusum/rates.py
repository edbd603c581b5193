"""Each center's rate of removal, as a multiple ρ of a hazard that all centers share."""

from dataclasses import replace

import numpy as np
from scipy import special

from centerwise._cox.likelihood import split_blocks
from centerwise._cox.newton import CoxFit, fit_cox
from centerwise._inputs.design import build_design
from centerwise._inputs.formats.source import name_key
from centerwise._inputs.formula import Factor, Formula
from centerwise._inputs.history import Spells
from centerwise._inputs.labels import Labels
from centerwise._inputs.records import Records
from centerwise._measures.cusum import models
from centerwise._measures.cusum.reference import RateModel
from centerwise._measures.shared.riskmodel import bounded, predictor
from centerwise._measures.shared.study import Study
from centerwise._runtime.arrays import Floats, Ints, group_bounds, group_sum, sort_by

# Every center is credited with this many removals at the average rate. That is a gamma prior with a
# spread of 0.7: it keeps ρ above 0 and steadies tiny centers, and hardly moves the others.
PRIOR_REMOVALS = 2.0
_MAX_ROUNDS = 200
# Differences smaller than these do not matter to a chart, however sure they are.
_LEAST_SPREAD = 0.15
_LEAST_RATIO = 1.25


def shrunk_rate(observed: Floats, expected: Floats) -> Floats:
    return (observed + PRIOR_REMOVALS) / (expected + PRIOR_REMOVALS)


def without_center(formula: Formula, records: Records) -> Formula:
    """The formula less its center factors, whose part ρ plays. `score:C(center)` leaves `score`."""

    def names_center(factor: Factor) -> bool:
        return any(name_key(name) == name_key(records.roles.center) for name, _ in factor.columns())

    terms: dict[frozenset[Factor], tuple[Factor, ...]] = {}
    for term in formula.terms:
        kept = tuple(factor for factor in term if not names_center(factor))
        if kept:
            terms.setdefault(frozenset(kept), kept)
    return replace(formula, terms=tuple(terms.values()))


def groups_whole_centers(strata: Labels, bounds: Ints) -> bool:
    """Whether each center lies in one stratum, as with regions or the centers themselves."""
    least = np.minimum.reduceat(strata.codes, bounds[:-1])
    most = np.maximum.reduceat(strata.codes, bounds[:-1])
    return bool((least == most).all())


def fit_rates(
    study: Study, formula: Formula, spells: Spells, strata: Labels, course: models.Course, keys: list[str]
) -> tuple[RateModel, CoxFit]:
    """Coefficients from within centers, then the shared baseline and the rates in turns.

    The rates average 1 over patients.
    """
    sample, count = study.sample, len(strata.values)
    stratum, center = strata.codes[spells.patient], sample.center[spells.patient]
    cell, cells = stratum * sample.count + center, count * sample.count
    order = sort_by(cell, cells)
    design = build_design(formula, spells, np.argsort(order))
    within, event = models.removal_sets(spells, course, order, cell[order], cells)
    fit = fit_cox(split_blocks(design.z, within, event, group_bounds(cell[order], cells)))

    risk, center = np.exp(bounded(predictor(design.z, fit.beta))), center[order]
    pooled, _ = models.removal_sets(spells, course, order, stratum[order], count)
    removals, observed = pooled.at_exit(event), group_sum(center, event, sample.count)
    rates: Floats = np.ones(sample.count)
    for _ in range(_MAX_ROUNDS):
        jumps = removals / pooled.at_risk(risk * rates[center])
        expected = group_sum(center, risk * pooled.integrate(jumps), sample.count)
        previous, rates = rates, shrunk_rate(observed, expected)
        rates /= np.average(rates, weights=sample.sizes)
        if np.abs(np.log(rates / previous)).max() < 1e-4:
            break

    hazard = models.breslow(pooled, event, risk * rates[center], course.steps)
    model = models.fitted_model(design.coding, fit, fit.covariance, strata.values, hazard)
    log_se = 1 / np.sqrt(observed + PRIOR_REMOVALS)
    rate_by_key = dict(zip(keys, rates.tolist(), strict=True))
    return RateModel(model, rate_by_key, dict(zip(keys, log_se.tolist(), strict=True))), fit


def rates_differ(observed: Floats, expected: Floats, significance: float) -> bool:
    """Whether centers' removals stray from those expected by more than chance, and by enough to matter.

    Either many centers stray somewhat, or one strays far.
    """
    observed, expected = observed[expected > 0], expected[expected > 0]
    if len(observed) < 2 or not observed.any():
        return False
    expected = expected * observed.sum() / expected.sum()
    total, squares = expected.sum(), (expected**2).sum()
    excess = ((observed - expected) ** 2 - observed).sum()
    # With equal rates, excess + total is about a multiple of a chi-square (Satterthwaite).
    p_value = special.chdtrc(total**2 / squares, max(excess + total, 0) * total / squares)
    if p_value < significance and excess / squares > _LEAST_SPREAD**2:
        return True
    too_many = special.gammainc(np.maximum(observed, 1e-300), expected * _LEAST_RATIO)
    too_few = special.pdtr(observed, expected / _LEAST_RATIO)
    return bool(min(too_many.min(), too_few.min()) < significance / len(observed))
