"""The indirectly standardized mortality ratio."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from centerwise._cox.likelihood import split_blocks
from centerwise._cox.newton import fit_cox
from centerwise._inference.bayes import PRIOR, probability_above, read_rule
from centerwise._inference.bootstrap import RatioOfSums
from centerwise._inference.flags import critical_z, flag_labels
from centerwise._inference.tests import (
    ExactPoisson,
    MidPoisson,
    NegativeBinomial,
    Score,
    Test,
    gamma_quantile,
)
from centerwise._inputs.cohort import Cohort, records_of
from centerwise._inputs.formula import Formula
from centerwise._methods.recurrence import (
    RECURRENT,
    clustered_covariance,
    dispersion,
    has_recurrent_events,
    recurrence_facts,
)
from centerwise._methods.riskmodel import RiskModel, bounded, predictor, risk_model
from centerwise._methods.study import Study, coefficients
from centerwise._plots.style import Measure
from centerwise._publish.wording import bayes_words
from centerwise._results.base import Result
from centerwise._results.ratios import CoxRatioResult, Panel, Ratios
from centerwise._results.tables import center_table
from centerwise._runtime.arrays import Floats, divide
from centerwise._runtime.messages import public_call, warn
from centerwise._runtime.options import check_level, choice, whole

MEASURE = Measure("smr", "SMR", "Standardized mortality ratio (SMR)")
_OF_EVENTS = Measure("smr", "Event ratio", "Standardized ratio of events (SMR)")
_BAYES = Measure("bayes", "Posterior ratio", "Bayesian ratio of observed to expected events")
_LEAST_EXPECTED = 3


class BayesResult(Result):
    """The posterior of each center's ratio of observed to expected events."""

    def _details(self) -> list[str]:
        return [f"A center was flagged if {bayes_words(self._info['bayes'])}"]


class SMRResult(CoxRatioResult):
    """Observed over expected events, for each center's own patients."""

    def bayes(self, rule: Any = None, *, level: float | None = None) -> BayesResult:
        """Each ratio's posterior under a Gamma(2, 2) prior, which pulls small centers towards 1.

        Args:
            rule: "screening", "severe", or (a, p) pairs: flag if P(ratio > a) > p for any of them.
                Without a rule, a center is flagged when its interval excludes 1.
            level: The probability that an interval holds; by default the fit's level.
        """
        pairs = None if rule is None else read_rule(rule)
        level = check_level(self._context.info["level"] if level is None else level)
        tables = [_posterior(self._ratios, panel, pairs, level) for panel in self._ratios.panels]
        context = self._context.derived(
            _BAYES, ("null", "multiplicity"), level=level, bayes=pairs or "interval"
        )
        context.info.update(null="theoretical", multiplicity="none", null_fit=[])
        centers = pd.concat(tables, ignore_index=True)
        return BayesResult(context, {"centers": centers, "coefficients": self._tables["coefficients"]})

    def _before_ranking(self) -> None:
        warn(
            "SMRs should not be ranked: each is standardized to its own center's patients, so two centers "
            "with the same hazards can differ. Rank the SRR instead."
        )


def _posterior(
    ratios: Ratios, panel: Panel, rule: list[tuple[float, float]] | None, level: float
) -> pd.DataFrame:
    # Events that come in clusters tell as much as fewer independent ones.
    inflation = 1.0 if panel.dispersion is None else panel.dispersion.inflation
    observed, expected = panel.columns["observed"] / inflation, panel.columns["expected"] / inflation
    critical = critical_z(level)
    shape, rate = observed + PRIOR, expected + PRIOR
    lower, upper = (gamma_quantile(shape, np.array(z)) / rate for z in (-critical, critical))
    tails = {a: probability_above(a, observed, expected) for a in [1.0, *(a for a, _ in rule or [])]}
    high, low = lower > 1, upper < 1
    if rule is not None:
        high, low = np.logical_or.reduce([tails[a] > p for a, p in rule]), np.zeros_like(low)
    columns = {
        "estimate": shape / rate,
        "se": np.sqrt(shape) / rate,
        "lower": lower,
        "upper": upper,
        "p_value": np.where(
            panel.assessed, 2 * np.minimum(tails[1.0], special.gammainc(shape, rate)), np.nan
        ),
        "flag": flag_labels(high, low, panel.assessed, ratios.high_is_better),
    }
    named = {f"probability_above_{a:g}".replace(".", "_"): tail for a, tail in tails.items()}
    return center_table(ratios.sample, panel.columns | columns | named)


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
    """
    with public_call(progress):
        choice("test", test, ("midp", "exact", "score"))
        choice("ties", ties, ("breslow", "efron"))
        choice("recurrent", recurrent, RECURRENT)
        level, min_size, records = check_level(level), whole("min_size", min_size), records_of(cohort)
        second, outcome = records.formula(stage2), records.causes.select(cause)
        study = Study.open(records, horizon, [records.adjust, second])
        report_times = study.report_times(times)
        model = risk_model(study, records.adjust, outcome, ties)
        repeats = has_recurrent_events(study.sample, model.event)
        clustered = repeats and recurrent == "overdispersed"
        robust = clustered_covariance(study.sample, model.blocks, model.fit) if clustered else None
        table, risk = coefficients(model.fit, model.design.coding, level, robust), model.risk
        options = {
            "times": report_times,
            "test": test,
            "stage2": second.text or None,
            "ties": ties,
            "recurrent": recurrent,
            "min_size": min_size,
            "level": level,
        }
        if second.terms:
            risk, extra = _second_stage(study, model, second, options, clustered)
            table = pd.concat([table.assign(stage=1), extra.assign(stage=2)], ignore_index=True)
        panels = [_panel(study, model, risk, time, options, clustered) for time in report_times]
        facts = recurrence_facts(repeats, panels[-1].dispersion)
        measure = _OF_EVENTS if repeats else MEASURE
        context = study.context(measure, [outcome], options, loglik=model.fit.loglik, **facts)
        return SMRResult(context, Ratios(study.sample, panels, table, outcome.favorable))


def _second_stage(
    study: Study, model: RiskModel, formula: Formula, options: dict[str, Any], clustered: bool
) -> tuple[Floats, pd.DataFrame]:
    design, efron = study.sample.design(formula), options["ties"] == "efron"
    blocks = split_blocks(design.z, model.population, model.event * 1.0, offset=model.eta, efron=efron)
    fit = fit_cox(blocks)
    study.record_fit("second stage", fit, design.coding.names, within="risk set")
    robust = clustered_covariance(study.sample, blocks, fit) if clustered else None
    risk = np.exp(bounded(model.eta + predictor(design.z, fit.beta)))
    return risk, coefficients(fit, design.coding, options["level"], robust)


def _panel(
    study: Study, model: RiskModel, risk: Floats, time: float, options: dict[str, Any], clustered: bool
) -> Panel:
    end, s0 = study.follow.code_at(time), model.s0 if risk is model.risk else model.population.at_risk(risk)
    jumps = np.where(model.population.time <= end, model.deaths / s0, 0.0)
    event, by_row = model.event & (study.follow.exit <= end), risk * model.population.integrate(jumps)
    observed, expected = study.count(event), np.add.reduceat(by_row, study.sample.bounds[:-1])
    notes, large = study.notes(time, options["min_size"])
    estimated = expected > 0
    notes.add(~estimated, "nobody at risk when any event happened")
    estimate = divide(observed, expected)
    spread = dispersion(study.sample, event, by_row) if clustered else None
    inflation = np.ones(len(expected)) if spread is None else spread.inflation
    test: Test
    if options["test"] == "score":
        stretches = model.stretches(risk)
        share = 1 - divide(stretches.integrate(jumps / s0, stretches.s0**2), expected)
        # Alone in all its risk sets, a center's O equals its E exactly: there is nothing to test.
        alone = estimated & ~(share > 1e-9)
        notes.add(alone, "no other center at risk at the same times")
        large &= ~alone
        test = Score(estimate, expected, np.where(alone, 1.0, share) * inflation)
    elif spread is not None and spread.rate_variance > 0:
        tie = np.full(len(expected), 0.5 if options["test"] == "midp" else 1.0)
        test = NegativeBinomial(estimate, expected, expected / np.maximum(inflation - 1, 1e-12), tie)
    else:
        test = (MidPoisson if options["test"] == "midp" else ExactPoisson)(estimate, expected)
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
