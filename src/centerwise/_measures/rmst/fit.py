"""The public function and its result."""

from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import Any

from centerwise._errors import InputError
from centerwise._inputs.cohort import Cohort, records_in_place
from centerwise._inputs.status import Outcome
from centerwise._measures.rmst.assessment import assess, panel
from centerwise._measures.rmst.censoring import fit_censoring
from centerwise._measures.rmst.covariance import covariances
from centerwise._measures.rmst.measure import AVERAGE, LARGEST_WEIGHT, RMST, histogram
from centerwise._measures.rmst.method import RMSTOptions
from centerwise._measures.rmst.model import Weighted, fit_means
from centerwise._measures.rmst.spline import Spline, risk_spline
from centerwise._measures.shared.base_study import BaseStudy
from centerwise._measures.shared.population import risk_scores
from centerwise._measures.shared.study import coefficients, open_study, refuse_several_rows
from centerwise._model.chart import Chart
from centerwise._results.base import headed
from centerwise._results.ratios import RatioResult, Ratios
from centerwise._runtime.messages import public_call
from centerwise._runtime.shards import Shards


class RMSTResult(RatioResult):
    """Each center's mean event-free time within the horizon, over the average center's.

    Its plots are "caterpillar", "funnel" and "histogram".
    """

    def _plots(self) -> dict[str, Callable[..., Chart]]:
        return {"caterpillar": self._caterpillar, "funnel": self._funnel, "histogram": self._histogram}

    def _histogram(self) -> Chart:
        (view,) = self._views()
        return headed(histogram(view), view)


def rmst(
    cohort: Cohort,
    *,
    horizon: float,
    cause: Any = None,
    censoring_adjust: str | Sequence[str] | None = None,
    censoring_horizon: float | None = None,
    center_weights: str | Mapping[Any, float] = "equal",
    mean_model: str = "flexible",
    censoring_weights: str = "product_limit",
    variance: str = "full",
    interval: str = "skewed",
    min_size: int = 25,
    level: float = 0.95,
    progress: bool | None = None,
) -> RMSTResult:
    """Compare how long patients stay free of the event at each center, within the horizon.

    Args:
        cohort: The patients.
        horizon: The time at which the mean is restricted.
        cause: The cause to study, or a list to pool. Other causes censor.
        censoring_adjust: The censoring model's covariates: by default the cohort's, and "1" for none.
        censoring_horizon: Lets the censoring model use follow-up past the horizon.
        center_weights: How assessed centers are averaged: "equal", "size", or a weight for each center.
        mean_model: "flexible" adds a spline of the risk score. The paper's "linear" flags too many centers
            whose patients are unusually well or sick.
        censoring_weights: "product_limit", or the paper's "exponential", which are too small where few
            patients are left.
        variance: "full", or "fixed" to treat the censoring weights as known.
        interval: "skewed", or the paper's "wald", which flags too many small centers as better.
        min_size: Centers with fewer patients are not assessed.
        level: The confidence level of intervals and flags.
        progress: Whether to report on long work. By default it does in terminals and notebooks.

    Returns:
        A result with each center's restricted mean, its ratio to the average and its flag.

    Examples:
        >>> import centerwise as cw
        >>> cohort = cw.simulate.waiting_list(3000, centers=10).cohort()
        >>> result = cw.rmst(cohort, horizon=365)
        >>> result.centers.query("flag == 'worse'")["center"].tolist()
        ['Program 1', 'Program 10']
    """
    with public_call(progress):
        options = RMSTOptions(
            horizon=horizon,
            cause=cause,
            censoring_horizon=censoring_horizon,
            center_weights=center_weights,
            mean_model=mean_model,
            censoring_weights=censoring_weights,
            variance=variance,
            interval=interval,
            min_size=min_size,
            level=level,
        )
        records = records_in_place(cohort)
        refuse_several_rows(records, "rmst")
        outcome = records.causes.select(cause)
        formula = records.adjust if censoring_adjust is None else records.formula(censoring_adjust)
        study = open_study(records, horizon, [records.adjust, formula])
        study.require_events(outcome)
        follow = study.follow
        until = follow.horizon if censoring_horizon is None else options.censoring_horizon
        if until < follow.horizon:
            raise InputError(f"censoring_horizon cannot be before the horizon of {follow.horizon:g}.")
        censoring = fit_censoring(study, formula, outcome, until, censoring_weights)
        patients = study.followed().keep(Weighted.build, outcome, censoring.log_weight)
        assessment = assess(study, patients, options)
        coding, z = study.design(records.adjust)
        model = fit_means(study.rows, patients, coding, z)
        study.record_fit("RMST model", model.fit, coding.names)
        if not assessment.shares @ model.baseline > 0:
            raise InputError(
                "Every assessed center's patients have their event at time 0, so there is no mean."
            )
        models = [model]
        if mean_model == "flexible" and (spline := _risk_spline(study, outcome, patients)) is not None:
            models.append(fit_means(study.rows, patients, coding, z, spline))
        found = covariances(models, censoring, full=variance == "full")
        # The coefficients shown are always the linear model's, which a reader can interpret.
        table = coefficients(model.fit, coding, level, found[0].of_beta())
        model, errors = models[-1], found[-1]
        panels = [panel(study, model, errors, assessment, options)]
        recorded = options.recorded(
            censoring_adjust=None if censoring_adjust is None else formula.text or "1",
            center_weights=center_weights if isinstance(center_weights, str) else dict(center_weights),
        )
        average = float(follow.horizon * (assessment.shares @ model.baseline) * model.mean_factor)
        context = study.context(
            RMST,
            [outcome],
            recorded,
            {AVERAGE: average, LARGEST_WEIGHT: float(assessment.followed.largest_weight.max())},
        )
        return RMSTResult(context, Ratios(study.centers, panels, table, not outcome.favorable))


def _risk_spline(study: BaseStudy, outcome: Outcome, patients: Shards[Weighted]) -> Spline | None:
    if not study.records.adjust.terms:
        return None
    scores, origin = risk_scores(study, study.records.adjust, outcome)
    return risk_spline(scores, patients.view(attrgetter("event")), origin)
