"""What the command and the profile add to the fit."""

from typing import Any

from centerwise._inputs.cohort import Cohort
from centerwise._inputs.records import Records
from centerwise._inputs.sharded.records import ShardedRecords
from centerwise._measures.frailty.fit import check_model, frailty
from centerwise._measures.frailty.method import ExcessOptions
from centerwise._measures.frailty.result import FrailtyResult
from centerwise._model.method import Function
from centerwise._results.base import Result


def run(fit: Function, cohort: Cohort, settings: dict[str, Any], extras: ExcessOptions) -> Result:
    fitted: FrailtyResult = fit(cohort, adjust=settings.pop("cause_adjust", None), **settings)
    excess = fitted.excess_incidence(
        extras.times,
        center_weights=extras.center_weights,
        variance=extras.incidence_variance,
        resamples=extras.resamples,
        seed=extras.seed,
    )
    return excess if extras.excess_incidence else fitted._paired(excess, excess_first=False)


def step(cohort: Cohort, center_weights: str = "equal", **settings: Any) -> dict[str, Result]:
    fitted = frailty(cohort, **settings)
    return {"": fitted, "_excess": fitted.excess_incidence(center_weights=center_weights)}


def obstacle(records: Records | ShardedRecords) -> None:
    check_model(len(records.causes.values), "gamma", "correlated", "model")
