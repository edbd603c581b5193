"""What a ratio's command adds to its fit."""

from typing import Any

from centerwise._inputs.cohort import Cohort, in_memory
from centerwise._measures.shared.options import RatioExtras
from centerwise._model import facts
from centerwise._model.method import Function
from centerwise._results.base import Result
from centerwise._results.ratios import RatioResult


def run(fit: Function, cohort: Cohort, settings: dict[str, Any], extras: RatioExtras) -> Result:
    result = reflagged(fit(for_resampling(cohort, extras), **settings), extras)
    return with_resampling(result, result, extras)


def for_resampling(cohort: Cohort, extras: RatioExtras) -> Cohort:
    return in_memory(cohort) if extras.ranks or extras.reliability else cohort


def reflagged(result: RatioResult, extras: RatioExtras) -> RatioResult:
    return result.reflag(extras.null, extras.multiplicity) if extras.null or extras.multiplicity else result


def with_resampling(shown: Result, fitted: RatioResult, extras: RatioExtras) -> Result:
    if not (extras.ranks or extras.reliability):
        return shown
    draws: dict[str, Any] = {"seed": extras.seed} | (
        {"resamples": extras.resamples} if extras.resamples else {}
    )
    context, tables = (
        shown._context.with_options(
            extras.recorded().without("null", "multiplicity", "bayes", "save_reference")
        ),
        {},
    )
    if extras.ranks:
        tables["ranks"] = fitted.ranks(**draws)
    if extras.reliability:
        found = fitted.reliability(**draws)
        tables["reliability"], context = found.centers, context.with_facts({facts.RELIABILITY: found.iur})
    return shown._with(context, tables)
