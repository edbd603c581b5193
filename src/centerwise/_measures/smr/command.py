"""What the command adds to the fit."""

from typing import Any

from centerwise._errors import InputError
from centerwise._inputs.cohort import Cohort
from centerwise._measures.shared.command import for_resampling, reflagged, with_resampling
from centerwise._measures.smr.method import SMRExtras
from centerwise._measures.smr.reference import Reference
from centerwise._model.method import Function
from centerwise._results.base import Result
from centerwise._runtime.messages import announce


def run(fit: Function, cohort: Cohort, settings: dict[str, Any], extras: SMRExtras) -> Result:
    if extras.bayes is not None and (extras.null or extras.multiplicity):
        raise InputError("--bayes is a flagging rule of its own, so leave out --null and --multiplicity.")
    rule, fitted = _rule(extras.bayes), fit(for_resampling(cohort, extras), **settings)
    if extras.save_reference is not None:
        announce(f"Saved the reference to {fitted.reference.save(extras.save_reference)}")
    flagged = reflagged(fitted, extras)
    return with_resampling(flagged if extras.bayes is None else fitted.bayes(rule), flagged, extras)


def reference_class() -> type[Reference]:
    return Reference


def _rule(given: Any) -> Any:
    if not isinstance(given, str) or ":" not in given:
        return None if given == "interval" else given
    try:
        return [[float(value) for value in pair.split(":")] for pair in given.split(",")]
    except ValueError:
        raise InputError(
            f"--bayes takes pairs of numbers, such as 1.2:0.75,2.5:0.1, not {given!r}."
        ) from None
