"""Run every method for every cause, going on past any that cannot run."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from centerwise._errors import CenterwiseError, InputError
from centerwise._inference.flags import MULTIPLICITIES
from centerwise._inference.nulls import NULLS
from centerwise._inputs.cohort import Cohort, cohort_of, records_of
from centerwise._inputs.formats.source import path_of
from centerwise._inputs.records import Records
from centerwise._inputs.status import Outcome
from centerwise._methods.cusum import cusum
from centerwise._methods.cusum.options import Options
from centerwise._methods.diagnostics import diagnostics
from centerwise._methods.frailty import check_model, frailty
from centerwise._methods.recurrence import RECURRENT
from centerwise._methods.rmst import rmst
from centerwise._methods.smr import smr
from centerwise._methods.srr import srr
from centerwise._methods.study import Study, refuse_several_rows
from centerwise._plots.style import Measure
from centerwise._publish.anonymity import find_center
from centerwise._publish.content import Part, Skipped, slugs
from centerwise._publish.disclosure import Disclosure
from centerwise._report.result import Profile
from centerwise._results.base import Result
from centerwise._results.ratios import RatioResult
from centerwise._runtime.messages import announce, public_call, warn
from centerwise._runtime.options import as_list, check_level, choice, whole

MEASURE = Measure("profile", "Profile", "Profile of centers")
_TITLES = {
    "smr": "SMR",
    "srr": "SRR",
    "rmst": "RMST",
    "lognormal": "Lognormal frailty",
    "gamma": "Gamma frailty",
    "cusum": "CUSUM",
    "diagnostics": "Diagnostics",
}
_WEIGHTING = ("dependent", "dependent_adjust", "dependent_strata", "history", "history_time", "max_weight")


def profile(
    cohort: Cohort,
    *,
    horizon: float,
    cause: Any = None,
    methods: str | Sequence[str] | None = None,
    null: str | None = None,
    multiplicity: str | None = None,
    min_size: int | None = None,
    recurrent: str = "overdispersed",
    mean_model: str = "flexible",
    censoring_weights: str = "product_limit",
    frailty_interval: str = "full",
    dependent: Any = None,
    dependent_adjust: str | Sequence[str] | None = None,
    dependent_strata: str | None = None,
    history: Any = None,
    history_time: str | None = None,
    max_weight: float | None = None,
    weighting: str = "reference",
    limits_by: str = "removal_rate",
    ratio: float = 2,
    false_alarm: float = 0.08,
    begin: Any = None,
    end: Any = None,
    step: float | None = None,
    resamples: int = 1000,
    title: str | None = None,
    time_unit: str | None = None,
    suppress: int | None = None,
    anonymize: bool = False,
    only: Any = None,
    key: str | os.PathLike[str] | None = None,
    level: float = 0.95,
    seed: int = 0,
    progress: bool | None = None,
) -> Profile:
    """Run every method that the cohort's columns allow. `.save(folder)` then writes the report.

    Args:
        horizon: Follow-up is cut here.
        cause: One cause, or a list to pool. By default each cause is profiled.
        methods: Some of "smr", "srr", "rmst", "lognormal", "gamma", "cusum" and "diagnostics".
        null: The flagging rule of SMR, SRR and RMST, with `multiplicity`, as in `.reflag()`.
        min_size: Replaces those three methods' own least size.
        recurrent: As in `smr` and `srr`.
        mean_model: As in `rmst`, and so is `censoring_weights`.
        frailty_interval: The `interval` of `frailty`.
        dependent: From here to `resamples`, the arguments are those of `cusum`.
        title: The report's heading.
        time_unit: As in `Cohort`.
        suppress: From here to `key`, as in `.save()`; they also govern `.centers` and `.summary()`.
    """
    with public_call(progress):
        choice("null", null, (*NULLS, None))
        choice("multiplicity", multiplicity, (*MULTIPLICITIES, None))
        chosen = as_list(methods) or list(_TITLES)
        for method in chosen:
            choice("Each of methods", method, _TITLES)
        level, records, disclosure = (
            check_level(level),
            records_of(cohort),
            Disclosure(suppress, anonymize, only, key),
        )
        if time_unit is not None:
            records = records.in_unit(str(time_unit))
            cohort = cohort_of(records)
        outcomes = records.causes.each() if cause is None else [records.causes.select(cause)]
        study = Study.open(records, horizon, [records.adjust])
        if only is not None:
            find_center(study.sample.labels, only)
        charts = {
            "dependent": dependent,
            "dependent_adjust": dependent_adjust,
            "dependent_strata": dependent_strata,
            "history": history,
            "history_time": history_time,
            "max_weight": max_weight,
            "weighting": weighting,
            "limits_by": limits_by,
            "ratio": ratio,
            "false_alarm": false_alarm,
            "begin": begin,
            "end": end,
            "step": step,
            "resamples": resamples,
            "seed": seed,
        }
        # A mistyped option is the user's to correct; it must not pass for a method that cannot run.
        records.causes.codes(dependent, "dependent")
        Options(
            horizon,
            weighting=weighting,
            limits_by=limits_by,
            ratio=ratio,
            false_alarm=false_alarm,
            step=step,
            resamples=resamples,
            seed=seed,
        ).checked()
        sizes = {} if min_size is None else {"min_size": whole("min_size", min_size)}
        choice("recurrent", recurrent, RECURRENT)
        choice("mean_model", mean_model, ("flexible", "linear"))
        choice("censoring_weights", censoring_weights, ("product_limit", "exponential"))
        choice("frailty_interval", frailty_interval, ("full", "plug_in"))
        counts, means = (
            {"recurrent": recurrent},
            {"mean_model": mean_model, "censoring_weights": censoring_weights},
        )
        own: dict[str, dict[str, Any]] = {
            "smr": sizes | counts,
            "srr": sizes | counts,
            "rmst": sizes | means,
            "frailty": {"interval": frailty_interval},
        }
        job = _Job(cohort, {"horizon": horizon, "level": level}, own, (null, multiplicity), charts)
        results, parts, skipped = job.run([method for method in _TITLES if method in chosen], outcomes)
        options = {
            "methods": as_list(methods) or None,
            "null": null,
            "multiplicity": multiplicity,
            **sizes,
            **counts,
            **means,
            "frailty_interval": frailty_interval,
            **charts,
        }
        options |= {"history": path_of(history), "title": title, "level": level}
        events = {parts[0].outcome_name(o): int(o.happened(study.follow.status).sum()) for o in outcomes}
        named = {part.name: [outcome.label for outcome in part.outcomes] for part in parts}
        context = study.context(MEASURE, outcomes, options, events_by_cause=events, causes_by_table=named)
        if cause is None:
            context.options.pop("cause", None)
        return Profile(context, results, parts, skipped, disclosure)


@dataclass(frozen=True)
class _Job:
    cohort: Cohort
    shared: dict[str, Any]
    own: dict[str, dict[str, Any]]
    rule: tuple[str | None, str | None]
    charts: dict[str, Any]

    def run(
        self, methods: list[str], outcomes: list[Outcome]
    ) -> tuple[dict[str, Result], list[Part], list[Skipped]]:
        records, skipped = records_of(self.cohort), []
        steps = []
        for method in methods:
            try:
                _check_columns(method, records)
                steps += list(self._steps(method, outcomes))
            except InputError as error:
                skipped.append(Skipped(_TITLES[method], str(error), True))
        results: dict[str, Result] = {}
        errors: list[CenterwiseError] = []
        for k, (title, step) in enumerate(steps):
            announce(f"[{k + 1}/{len(steps)}] {title}")
            try:
                results |= step()
            except CenterwiseError as error:
                errors.append(error)
                skipped.append(Skipped(title, str(error), False))
        if not results:
            raise errors[0] if errors else InputError(skipped[0].reason)
        for item in skipped:
            if not item.general:
                warn(f"{item.method} could not run. {item.reason}")
        return results, _parts(results), skipped

    def _steps(
        self, method: str, outcomes: list[Outcome]
    ) -> Iterator[tuple[str, Callable[[], Mapping[str, Result]]]]:
        if method in ("lognormal", "gamma"):
            yield _TITLES[method], partial(self._frailty, method)
            return
        for outcome, slug in zip(outcomes, slugs((outcome.label for outcome in outcomes), 24), strict=True):
            name, title = method, _TITLES[method]
            if len(outcomes) > 1:
                name, title = f"{method}_{slug}", f"{title} for {outcome.label}"
            yield title, partial(self._one_cause, method, name, outcome)

    def _frailty(self, distribution: str) -> dict[str, Result]:
        fit = frailty(self.cohort, distribution=distribution, **self.shared, **self.own["frailty"])
        return {distribution: fit, f"{distribution}_excess": fit.excess_incidence()}

    def _one_cause(self, method: str, name: str, outcome: Outcome) -> dict[str, Result]:
        shared: dict[str, Any] = self.shared | {"cause": list(outcome.causes)}
        if method == "diagnostics":
            return {name: diagnostics(self.cohort, **shared)}
        if method == "cusum":
            # A cause that removes patients is itself charted without weights.
            removes = set(outcome.codes) & set(
                records_of(self.cohort).causes.codes(self.charts["dependent"], "dependent")
            )
            charts = {k: value for k, value in self.charts.items() if not (removes and k in _WEIGHTING)}
            return {name: cusum(self.cohort, **shared, **charts)}
        ratios: dict[str, Callable[..., RatioResult]] = {"smr": smr, "srr": srr, "rmst": rmst}
        result = ratios[method](self.cohort, **shared, **self.own[method])
        try:
            return {name: result.reflag(*self.rule) if any(self.rule) else result}
        except InputError as error:
            warn(f"The {_TITLES[method]} for {outcome.label} keeps the theoretical null. {error}")
            return {name: result.reflag(None, self.rule[1])}


def _check_columns(method: str, records: Records) -> None:
    """Refuse for reasons that follow from the columns alone."""
    if method in ("rmst", "lognormal", "gamma", "cusum"):
        refuse_several_rows(records, "This method")
    if method == "gamma":
        check_model(len(records.causes.values), "gamma", "correlated", "model")
    if method == "cusum" and records.roles.entry is None:
        raise InputError(
            "It needs the date on which each patient entered (entry, or --entry), and none was given."
        )


def _parts(results: Mapping[str, Result]) -> list[Part]:
    """The results' tables, without what two of them would both show."""
    parts: list[Part] = []
    for name, result in results.items():
        part = result._part(thorough=False)
        key, earlier = part.measure.key, [other.measure.key for other in parts]
        repeated = ["coefficients"] * (key == "excess_incidence") + ["case_mix"] * (key in earlier)
        parts.append(
            replace(
                part,
                name=name,
                tables={k: table for k, table in part.tables.items() if k not in repeated},
                traces=None if key == "frailty" and key in earlier else part.traces,
                headline=key != "frailty",  # its excess incidence says the same, in percentage points
            )
        )
    return parts
