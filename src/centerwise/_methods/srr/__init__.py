"""The directly standardized rate ratio of He and Schaubel (2014)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from centerwise._inference.tests import GammaRatio, Wald
from centerwise._inputs.cohort import Cohort, records_of
from centerwise._methods.riskmodel import RiskModel, risk_model
from centerwise._methods.srr.estimate import Reweighted, standardize
from centerwise._methods.srr.variance import standard_errors
from centerwise._methods.study import Study, coefficients
from centerwise._plots.style import Measure
from centerwise._results.ratios import CoxRatioResult, Panel, Ratios
from centerwise._runtime.arrays import divide
from centerwise._runtime.messages import public_call
from centerwise._runtime.options import check_level, choice, whole

MEASURE = Measure("srr", "SRR", "Directly standardized rate ratio (SRR)", axis="Effective expected events")
_LEAST_COVERAGE = 0.9


class SRRResult(CoxRatioResult):
    """The events that the whole population would have under each center's hazard, over those it had."""


def srr(
    cohort: Cohort,
    *,
    horizon: float,
    cause: Any = None,
    times: float | Sequence[float] | None = None,
    variance: str = "full",
    interval: str = "skewed",
    ties: str = "breslow",
    min_size: int = 20,
    level: float = 0.95,
    progress: bool | None = None,
) -> SRRResult:
    """Compare centers on one standard population, so that they can be compared with each other.

    Args:
        horizon: Follow-up is cut here.
        cause: The cause to study, or a list to pool. Other causes censor.
        times: When to report, up to the horizon. The default is the horizon.
        variance: "full", or "fixed" to treat the coefficients as known.
        interval: "skewed", or the paper's "wald", which flags too many small centers as better.
        ties: "breslow" or "efron".
        min_size: Centers with fewer patients are not assessed.
        level: The confidence level of intervals and flags.
    """
    with public_call(progress):
        choice("variance", variance, ("full", "fixed"))
        choice("interval", interval, ("skewed", "wald"))
        choice("ties", ties, ("breslow", "efron"))
        level, min_size, records = check_level(level), whole("min_size", min_size), records_of(cohort)
        outcome = records.causes.select(cause)
        study = Study.open(records, horizon, [records.adjust])
        report_times = study.report_times(times)
        model = risk_model(study, records.adjust, outcome, ties)
        panels = [_panel(study, model, time, variance, interval, min_size) for time in report_times]
        options = {
            "times": report_times,
            "variance": variance,
            "interval": interval,
            "ties": ties,
            "min_size": min_size,
            "level": level,
        }
        measure = MEASURE if interval == "skewed" else replace(MEASURE, axis="Precision (1 / standard error)")
        context = study.context(measure, [outcome], options, loglik=model.fit.loglik)
        table = coefficients(model.fit, model.design.coding, level)
        return SRRResult(context, Ratios(study.sample, panels, table, outcome.favorable))


def _panel(study: Study, model: RiskModel, time: float, variance: str, interval: str, min_size: int) -> Panel:
    end = study.follow.code_at(time)
    parts = standardize(model, end)
    coverage = divide(parts.covered, parts.deaths.sum(), 0.0)
    estimated = coverage >= _LEAST_COVERAGE
    se = np.where(estimated, standard_errors(model, parts, full=variance == "full"), np.nan)
    notes, large = study.notes(time, min_size)
    notes.add(
        ~estimated, lambda j: f"estimate withheld: at risk for only {int(100 * coverage[j])}% of all events"
    )
    test = (
        GammaRatio(parts.ratio, parts.effective)
        if interval == "skewed"
        else Wald(parts.ratio, parts.effective, se)
    )
    columns = {
        "observed": study.count(parts.event),
        "se": se,
        "note": notes.texts,
        "time": time,
        "coverage": coverage,
    }
    return Panel(
        time,
        columns,
        test.take(estimated),
        estimated,
        estimated & large,
        partial(Reweighted.build, model, end),
    )
