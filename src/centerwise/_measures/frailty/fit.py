"""The public function."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from centerwise._errors import InputError
from centerwise._inference.flags import critical_z
from centerwise._inputs.cohort import Cohort, records_of
from centerwise._inputs.formula import Formula
from centerwise._inputs.records import Records
from centerwise._measures.frailty import components, measure
from centerwise._measures.frailty.averaging import Average, well_known
from centerwise._measures.frailty.causes import Cause, prepare_causes
from centerwise._measures.frailty.gamma import AdditiveGamma
from centerwise._measures.frailty.lognormal import Lognormal
from centerwise._measures.frailty.method import FrailtyOptions
from centerwise._measures.frailty.result import FrailtyResult, cause_tables
from centerwise._measures.frailty.search import Optimum, maximise
from centerwise._measures.shared.study import Study, coefficients, refuse_several_rows
from centerwise._model import facts
from centerwise._model.facts import Fact
from centerwise._runtime.arrays import Floats
from centerwise._runtime.messages import counted, public_call

Adjust = Mapping[Any, str | Sequence[str] | None] | str | Sequence[str] | None


def frailty(
    cohort: Cohort,
    *,
    horizon: float,
    distribution: str = "lognormal",
    structure: str = "correlated",
    two_stage: bool = False,
    adjust: Adjust = None,
    variance: str = "model",
    interval: str = "full",
    level: float = 0.95,
    progress: bool | None = None,
) -> FrailtyResult:
    """Fit one random center effect for each cause, allowing a center's effects to be correlated.

    Args:
        cohort: The patients.
        horizon: Follow-up is cut here.
        distribution: "lognormal", or "gamma" for one or two causes.
        structure: "correlated", "independent", "shared", or "opposed" (lognormal, two causes).
        two_stage: Fit the coefficients within centers first, then hold them fixed.
        adjust: A formula for each cause that should not use the cohort's.
        variance: "model", or the lognormal paper's "sandwich".
        interval: "full" lets centers' errors, intervals and flags carry the uncertainty of the variances
            and correlations. "plug_in" takes those as known, and "conditional" the baselines and
            coefficients too. The estimates are the same.
        level: The confidence level of intervals and flags.
        progress: Whether to report on long work. By default it does in terminals and notebooks.

    Returns:
        A result with each center's hazard ratio for each cause, and `.excess_incidence()`.

    Examples:
        >>> import centerwise as cw
        >>> cohort = cw.simulate.waiting_list(3000, centers=10).cohort()
        >>> fit = cw.frailty(cohort, horizon=365)
        >>> fit.centers.query("cause == 'died' and flag == 'worse'")["center"].tolist()
        ['Program 1', 'Program 10']
    """
    with public_call(progress):
        options = FrailtyOptions(
            horizon=horizon,
            distribution=distribution,
            structure=structure,
            two_stage=two_stage,
            variance=variance,
            interval=interval,
            level=level,
        )
        records = records_of(cohort)
        check_model(len(records.causes.values), distribution, structure, variance)
        study, causes, by_cause = open_causes(records, horizon, adjust, two_stage)
        model = (Lognormal if distribution == "lognormal" else AdditiveGamma)(causes, structure)
        optimum = maximise(model)
        point, posterior = optimum.point, model.posterior(optimum.point, optimum.theta_covariance)
        shared, of_centers = posterior.covariance, posterior.of_centers()
        if variance == "sandwich" and isinstance(model, Lognormal):
            shared, of_centers = posterior.sandwich(model.penalty(point.theta))
        added = (of_centers - point.conditional.covariance) * model.caution * (interval != "conditional")
        average = None
        if interval == "full" and not well_known(optimum):
            # The average brings in the covariance's uncertainty, so its posterior must not have it already.
            average, posterior = Average.around(optimum), point.curvature.posterior()
            given = posterior.of_centers() if variance == "model" else of_centers
            effects = average.center_effects(given.diagonal(axis1=1, axis2=2), critical_z(level))
        else:
            effects = model.center_effects(point, added.diagonal(axis1=1, axis2=2), critical_z(level))
        columns = {
            "estimate": np.exp(point.effects),
            "se": effects.se,
            "lower": effects.lower,
            "upper": effects.upper,
        }
        tables = {
            "centers": cause_tables(study, optimum, study.follow.horizon, effects.z, level, **columns),
            "coefficients": _coefficients(optimum, shared, level),
        }
        known: dict[Fact[Any], Any] = {
            facts.LOGLIK: optimum.loglik,
            measure.ITERATIONS: optimum.iterations,
            measure.NOTES: components.boundary_notes(optimum),
        }
        if model.additive:
            known[measure.CORRELATION_BOUND] = components.correlation_bound(optimum)
        outcomes = [cause.outcome for cause in causes]
        context = study.context(
            measure.hazard_ratios(distribution), outcomes, options.recorded(cause_adjust=by_cause), known
        )
        drawn = added * (variance == "model")
        return FrailtyResult(
            context, tables, study, optimum, posterior=posterior, added=drawn, average=average
        )


def check_model(causes: int, distribution: str, structure: str, variance: str) -> None:
    if distribution == "gamma" and causes > 2:
        raise InputError(
            f"The gamma model takes one or two causes, not {causes}. Use distribution='lognormal'."
        )
    if distribution == "gamma" and (structure == "opposed" or variance == "sandwich"):
        raise InputError("structure='opposed' and variance='sandwich' need distribution='lognormal'.")
    if structure == "opposed" and causes != 2:
        raise InputError(
            f"structure='opposed' needs two causes, and the cohort has {counted(causes, 'cause')}."
        )


def open_causes(
    records: Records, horizon: float, adjust: Adjust, two_stage: bool
) -> tuple[Study, list[Cause], dict[str, str] | None]:
    """The study, each cause ready to fit, and the formulas that differ from the cohort's."""
    refuse_several_rows(records, "frailty")
    outcomes = records.causes.each()
    formulas: list[Formula] = [records.adjust] * len(outcomes)
    if adjust is not None and not isinstance(adjust, Mapping):
        adjust = dict.fromkeys(records.causes.values, adjust)
    for cause, written in (adjust or {}).items():
        formulas[records.causes.codes([cause], "adjust")[0] - 1] = records.formula(written)
    study = Study.open(records, horizon, formulas)
    pairs = list(zip(outcomes, formulas, strict=True))
    differing = {
        outcome.label: formula.text or "1" for outcome, formula in pairs if formula != records.adjust
    }
    return study, prepare_causes(study, pairs, two_stage), differing or None


def _coefficients(optimum: Optimum, shared: Floats, level: float) -> pd.DataFrame:
    tables, low = [], 0
    for state in optimum.point.states:
        cause, high = state.cause, low + len(state.b)
        free, start, first = np.flatnonzero(cause.free), cause.start, cause.first_stage
        covariance = np.zeros((len(cause.free),) * 2) if first is None else first.covariance.copy()
        covariance[np.ix_(free, free)] = cause.basis @ shared[low:high, low:high] @ cause.basis.T
        # A coefficient that runs to infinity was held where the fit without frailty left it.
        covariance[free, free] += start.covariance.diagonal() * start.infinite
        dropped = {k: why for k, why in (first.dropped if first else {}).items() if not cause.free[k]}
        dropped |= {int(free[k]): why for k, why in start.dropped.items()}
        fit = replace(start, beta=cause.all_beta(state.b), covariance=covariance, dropped=dropped)
        tables.append(coefficients(fit, cause.design.coding, level).assign(cause=cause.outcome.causes[0]))
        low = high
    return pd.concat(tables, ignore_index=True)
