"""The indirectly standardized mortality ratio."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from centerwise._cox.likelihood import split_blocks
from centerwise._cox.newton import fit_cox
from centerwise._inference.bootstrap import RatioOfSums
from centerwise._inference.tests import (
    ExactPoisson,
    MidPoisson,
    NegativeBinomial,
    Score,
    Test,
)
from centerwise._inputs.cohort import Cohort, records_of
from centerwise._inputs.formula import Formula
from centerwise._measures.shared.rates import rate_facts
from centerwise._measures.shared.recurrence import (
    clustered_covariance,
    dispersion,
    has_recurrent_events,
)
from centerwise._measures.shared.riskmodel import RiskModel, bounded, predictor, risk_model
from centerwise._measures.shared.study import Study, coefficients
from centerwise._measures.smr.measure import OF_RECURRENT_EVENTS, SMR
from centerwise._measures.smr.method import SMROptions
from centerwise._measures.smr.result import SMRResult
from centerwise._results.ratios import Panel, Ratios
from centerwise._runtime.arrays import Floats, divide
from centerwise._runtime.messages import public_call

_LEAST_EXPECTED = 3


def smr(
    cohort: Cohort,
    *,
    horizon: float,
    cause: Any = None,
    times: float | Sequence[float] | None = None,
    test: str = "midp",
    stage2: str | Sequence[str] | None = None,
    ties: str = "breslow",
    recurrent: str = "overdispersed",
    min_size: int = 1,
    level: float = 0.95,
    progress: bool | None = None,
) -> SMRResult:
    """Compare each center's events with those expected if it had the population's hazard.

    Args:
        cohort: The patients.
        horizon: Follow-up is cut here.
        cause: The cause to study, or a list to pool. Other causes censor.
        times: When to report, up to the horizon. The default is the horizon.
        test: "midp" or "exact" (Poisson), or "score".
        stage2: Covariates for a second, unstratified fit. They may be constant within centers.
        ties: "breslow" or "efron".
        recurrent: Where patients have several events, "overdispersed" allows for their own rates to
            differ. "poisson" does not, and flags too many centers.
        min_size: Centers with fewer patients are not assessed.
        level: The confidence level of intervals and flags.
        progress: Whether to report on long work. By default it does in terminals and notebooks.

    Returns:
        A result with each center's observed and expected events, their ratio and its flag.
    """
    with public_call(progress):
        options = SMROptions(
            horizon=horizon,
            cause=cause,
            test=test,
            ties=ties,
            recurrent=recurrent,
            min_size=min_size,
            level=level,
        )
        records = records_of(cohort)
        second, outcome = records.formula(stage2), records.causes.select(cause)
        study = Study.open(records, horizon, [records.adjust, second])
        report_times = study.report_times(times)
        model = risk_model(study, records.adjust, outcome, ties)
        repeats = has_recurrent_events(study.sample, model.event)
        clustered = repeats and recurrent == "overdispersed"
        robust = clustered_covariance(study.sample, model.blocks, model.fit) if clustered else None
        table, risk = coefficients(model.fit, model.design.coding, level, robust), model.risk
        if second.terms:
            risk, extra = _second_stage(study, model, second, options, clustered)
            table = pd.concat([table.assign(stage=1), extra.assign(stage=2)], ignore_index=True)
        panels = [_panel(study, model, risk, time, options, clustered) for time in report_times]
        recorded = options.recorded(times=report_times, stage2=second.text or None)
        known = rate_facts(model.fit.loglik, repeats, panels[-1].dispersion)
        context = study.context(OF_RECURRENT_EVENTS if repeats else SMR, [outcome], recorded, known)
        return SMRResult(context, Ratios(study.sample, panels, table, outcome.favorable))


def _second_stage(
    study: Study, model: RiskModel, formula: Formula, options: SMROptions, clustered: bool
) -> tuple[Floats, pd.DataFrame]:
    design, efron = study.sample.design(formula), options.ties == "efron"
    blocks = split_blocks(design.z, model.population, model.event * 1.0, offset=model.eta, efron=efron)
    fit = fit_cox(blocks)
    study.record_fit("second stage", fit, design.coding.names, within="risk set")
    robust = clustered_covariance(study.sample, blocks, fit) if clustered else None
    risk = np.exp(bounded(model.eta + predictor(design.z, fit.beta)))
    return risk, coefficients(fit, design.coding, options.level, robust)


def _panel(
    study: Study, model: RiskModel, risk: Floats, time: float, options: SMROptions, clustered: bool
) -> Panel:
    end, s0 = study.follow.code_at(time), model.s0 if risk is model.risk else model.population.at_risk(risk)
    jumps = np.where(model.population.time <= end, model.deaths / s0, 0.0)
    event, by_row = model.event & (study.follow.exit <= end), risk * model.population.integrate(jumps)
    observed, expected = study.count(event), np.add.reduceat(by_row, study.sample.bounds[:-1])
    notes, large = study.notes(time, options.min_size)
    estimated = expected > 0
    notes.add(~estimated, "nobody at risk when any event happened")
    estimate = divide(observed, expected)
    spread = dispersion(study.sample, event, by_row) if clustered else None
    inflation = np.ones(len(expected)) if spread is None else spread.inflation
    test: Test
    if options.test == "score":
        stretches = model.stretches(risk)
        share = 1 - divide(stretches.integrate(jumps / s0, stretches.s0**2), expected)
        # Alone in all its risk sets, a center's O equals its E exactly: there is nothing to test.
        alone = estimated & ~(share > 1e-9)
        notes.add(alone, "no other center at risk at the same times")
        large &= ~alone
        test = Score(estimate, expected, np.where(alone, 1.0, share) * inflation)
    elif spread is not None and spread.rate_variance > 0:
        tie = np.full(len(expected), 0.5 if options.test == "midp" else 1.0)
        test = NegativeBinomial(estimate, expected, expected / np.maximum(inflation - 1, 1e-12), tie)
    else:
        test = (MidPoisson if options.test == "midp" else ExactPoisson)(estimate, expected)
    se = divide(np.sqrt(observed * (1 + estimate * (inflation - 1))), expected)
    columns = {"observed": observed, "se": se, "note": notes.texts, "time": time, "expected": expected}
    return Panel(
        time,
        columns,
        test.take(estimated),
        estimated,
        estimated & large,
        partial(_by_row, model, risk, jumps, end),
        least_size=_LEAST_EXPECTED,
        dispersion=spread,
    )


def _by_row(model: RiskModel, risk: Floats, jumps: Floats, end: int) -> RatioOfSums:
    observed = 1.0 * (model.event & (model.follow.exit <= end))
    return RatioOfSums(observed, risk * model.population.integrate(jumps), model.sample.bounds)
