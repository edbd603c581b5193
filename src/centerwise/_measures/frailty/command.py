"""What the command and the profile add to the fit."""

from dataclasses import asdict
from typing import Any

from centerwise._inputs.cohort import Cohort
from centerwise._inputs.records import Records
from centerwise._measures.frailty.correlation import score_test
from centerwise._measures.frailty.fit import check_model, frailty
from centerwise._measures.frailty.measure import SCORE_TEST
from centerwise._measures.frailty.method import ExcessOptions
from centerwise._model.method import Function
from centerwise._results.base import Result


def run(fit: Function, cohort: Cohort, settings: dict[str, Any], extras: ExcessOptions) -> Result:
    fitted = fit(cohort, adjust=settings.pop("cause_adjust", None), **settings)
    excess = fitted.excess_incidence(
        extras.times,
        center_weights=extras.center_weights,
        variance=extras.incidence_variance,
        resamples=extras.resamples,
        seed=extras.seed,
    )
    main, other = (excess, fitted) if extras.excess_incidence else (fitted, excess)
    context = main._context.with_options(extras.recorded(times=excess.info["times"]))
    causes = fitted._optimum.model.causes
    if len(causes) == 2 and causes[0].sample.count > 2:
        context = context.with_facts({SCORE_TEST: asdict(score_test(*causes))})
    result: Result = main._with(context, companions=[other])
    return result


def step(cohort: Cohort, center_weights: str = "equal", **settings: Any) -> dict[str, Result]:
    fitted = frailty(cohort, **settings)
    return {"": fitted, "_excess": fitted.excess_incidence(center_weights=center_weights)}


def obstacle(records: Records) -> None:
    check_model(len(records.causes.values), "gamma", "correlated", "model")
