"""What the command and the profile add to the fit."""

from typing import Any

from centerwise._inputs.cohort import Cohort, records_of
from centerwise._measures.cusum.fit import cusum
from centerwise._measures.cusum.method import CUSUMExtras
from centerwise._measures.cusum.reference import Reference
from centerwise._model.method import Function
from centerwise._results.base import Result
from centerwise._runtime.messages import announce

_OF_WEIGHTS = ("dependent", "dependent_adjust", "dependent_strata", "history", "history_time", "max_weight")


def run(fit: Function, cohort: Cohort, settings: dict[str, Any], extras: CUSUMExtras) -> Result:
    result = fit(cohort, **settings)
    if extras.save_reference is not None:
        announce(f"Saved the reference to {result.reference.save(extras.save_reference)}")
    saved: Result = result
    return saved


def step(cohort: Cohort, **settings: Any) -> dict[str, Result]:
    causes = records_of(cohort).causes
    # A cause that removes patients is itself charted without weights.
    if set(causes.codes(settings["cause"], "cause")) & set(
        causes.codes(settings.get("dependent"), "dependent")
    ):
        settings = {name: value for name, value in settings.items() if name not in _OF_WEIGHTS}
    return {"": cusum(cohort, **settings)}


def reference_class() -> type[Reference]:
    return Reference
