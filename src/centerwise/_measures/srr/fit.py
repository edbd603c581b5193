"""The public function."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from centerwise._inference.tests import GammaRatio, Wald
from centerwise._inputs.cohort import Cohort, records_in_place
from centerwise._inputs.sample import Rows
from centerwise._measures.shared.base_study import BaseStudy
from centerwise._measures.shared.population import PopulationModel, population_model
from centerwise._measures.shared.rates import CoxRatioResult, rate_facts
from centerwise._measures.shared.recurrence import (
    Pairs,
    clustered_covariance,
    count_pairs,
    dispersion,
)
from centerwise._measures.shared.riskmodel import RiskModel
from centerwise._measures.shared.study import Study, coefficients, open_study
from centerwise._measures.srr.estimate import Reweighted, Standardized, standardize
from centerwise._measures.srr.measure import SRR
from centerwise._measures.srr.method import SRROptions
from centerwise._measures.srr.variance import squared_influences
from centerwise._results.ratios import Panel, Ratios
from centerwise._runtime.arrays import Floats, Ints, divide
from centerwise._runtime.messages import public_call

_LEAST_COVERAGE = 0.9


class SRRResult(CoxRatioResult):
    """The events that the whole population would have under each center's hazard, over those it had.

    Its plots are "funnel" and "caterpillar".
    """


def srr(
    cohort: Cohort,
    *,
    horizon: float,
    cause: Any = None,
    times: float | Sequence[float] | None = None,
    variance: str = "full",
    interval: str = "skewed",
    ties: str = "breslow",
    recurrent: str = "overdispersed",
    min_size: int = 20,
    level: float = 0.95,
    progress: bool | None = None,
) -> SRRResult:
    """Compare centers on one standard population, so that they can be compared with each other.

    Args:
        cohort: The patients.
        horizon: Follow-up is cut here.
        cause: The cause to study, or a list to pool. Other causes censor.
        times: When to report, up to the horizon. The default is the horizon.
        variance: "full", or "fixed" to treat the coefficients as known.
        interval: "skewed", or the paper's "wald", which flags too many small centers as better.
        ties: "breslow" or "efron".
        recurrent: Where patients have several events, "overdispersed" allows for their own rates to
            differ. "poisson" does not, and flags too many centers.
        min_size: Centers with fewer patients are not assessed.
        level: The confidence level of intervals and flags.
        progress: Whether to report on long work. By default it does in terminals and notebooks.

    Returns:
        A result with each center's ratio, its interval and its flag.

    Examples:
        >>> import centerwise as cw
        >>> cohort = cw.simulate.waiting_list(3000, centers=10).cohort()
        >>> result = cw.srr(cohort, horizon=365)
        >>> result.centers.query("flag == 'worse'")["center"].tolist()
        ['Program 1', 'Program 10']
    """
    with public_call(progress):
        options = SRROptions(
            horizon=horizon,
            cause=cause,
            variance=variance,
            interval=interval,
            ties=ties,
            recurrent=recurrent,
            min_size=min_size,
            level=level,
        )
        records = records_in_place(cohort)
        outcome = records.causes.select(cause)
        study = open_study(records, horizon, [records.adjust])
        report_times = study.report_times(times)
        model = population_model(study, records.adjust, outcome, ties)
        repeats = model.has_recurrent_events()
        clustered = repeats and recurrent == "overdispersed"
        measure = SRR if interval == "skewed" else replace(SRR, axis="Precision (1 / standard error)")
        panels = [_panel(study, model, time, options, clustered) for time in report_times]
        known = rate_facts(model.fit.loglik, repeats, panels[-1].dispersion)
        context = study.context(measure, [outcome], options.recorded(times=report_times), known)
        robust = clustered_covariance(study.rows, model.likelihood, model.fit) if clustered else None
        table = coefficients(model.fit, model.coding, level, robust)
        return SRRResult(context, Ratios(study.centers, panels, table, outcome.favorable))


def _panel(
    study: BaseStudy, model: PopulationModel, time: float, options: SRROptions, clustered: bool
) -> Panel:
    end = study.follow.code_at(time)
    parts, population = model.models.keep(standardize, end), model.population
    ratio, covered, effective, observed = parts.by_center(_of_centers, study.rows)
    coverage = divide(covered, population.deaths[population.time <= end].sum(), 0.0)
    estimated = coverage >= _LEAST_COVERAGE
    squares = squared_influences(model, parts, study.records.late_entry, full=options.variance == "full")
    se = np.where(estimated, divide(np.sqrt(np.maximum(squares, 0)), covered), np.nan)
    notes, large = study.notes(time, options.min_size)
    notes.add(
        ~estimated, lambda j: f"estimate withheld: at risk for only {int(100 * coverage[j])}% of all events"
    )
    spread = dispersion(model.models.by_center(_pairs, parts, end)) if clustered else None
    effective = effective if spread is None else effective / spread.inflation
    test = GammaRatio(ratio, effective) if options.interval == "skewed" else Wald(ratio, effective, se)
    columns = {
        "observed": observed,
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
        partial(Reweighted.build, model.models.only(), end) if isinstance(study, Study) else None,
        dispersion=spread,
    )


def _of_centers(parts: Standardized, rows: Rows) -> tuple[Floats, Floats, Floats, Ints]:
    return parts.ratio, parts.covered, parts.effective, rows.marked(parts.event)


def _pairs(model: RiskModel, parts: Standardized, end: int) -> Pairs:
    return count_pairs(model.sample, parts.event, model.expected(end))
