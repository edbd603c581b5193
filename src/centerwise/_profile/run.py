"""The public function."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from centerwise._disclosure.codes import find_center
from centerwise._disclosure.policy import Disclosure
from centerwise._errors import InputError
from centerwise._inputs.cohort import Cohort, cohort_of, records_in_place
from centerwise._inputs.formats.source import path_of
from centerwise._inputs.labels import label_text
from centerwise._inputs.records import Records
from centerwise._inputs.sharded.records import ShardedRecords
from centerwise._measures.shared.study import open_study
from centerwise._model import facts
from centerwise._model.facts import Fact, Facts, Kind
from centerwise._model.measure import Measure
from centerwise._model.phrases import YEARS
from centerwise._model.publication import Publication, outcome_name
from centerwise._profile.job import Job
from centerwise._profile.options import ProfileOptions, passed_on
from centerwise._profile.result import Profile
from centerwise._profile.verdicts import with_verdicts
from centerwise._runtime.messages import public_call
from centerwise._runtime.options import as_list

_CAUSES_BY_TABLE = Fact[dict[str, list[str]]]("causes_by_table", Kind.TEXT)
_PROFILE = Measure(
    key="profile", name="Profile", short="profile", title="Profile of centers", question="", meaning=""
)


def profile(
    cohort: Cohort,
    *,
    horizon: float | None = None,
    cause: Any = None,
    methods: str | Sequence[str] | None = None,
    primary: str | None = None,
    benchmark: str = "patients",
    null: str | None = None,
    multiplicity: str | None = None,
    min_size: int | None = None,
    by: str | None = None,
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
    labels: Mapping[str, Any] | None = None,
    time_unit: str | None = None,
    suppress: int | None = None,
    anonymize: bool = False,
    only: Any = None,
    key: str | os.PathLike[str] | None = None,
    level: float = 0.95,
    seed: int = 0,
    progress: bool | None = None,
    **more: Any,
) -> Profile:
    """Run every measure that the cohort's columns allow, and reach a verdict on each center.

    Args:
        cohort: The patients.
        horizon: Follow-up is cut here. An outcome without times needs none.
        cause: One cause, or a list to pool. By default each cause is profiled.
        methods: The measures to run, by the names that `centerwise profile --help` lists. By default all.
        primary: The measure that decides the verdicts. Choose it before looking at any result.
        benchmark: "patients" compares with the average patient on every measure. With "own", each measure
            keeps its default, which for some is the average center.
        null: What the ratios are tested against, as in `.reflag()`.
        multiplicity: Their allowance for testing many centers, as in `.reflag()`.
        min_size: Replaces each ratio's own least size.
        by: A column, "entry_year" or "calendar_year", by which to split each center's counts.
        dependent: For the charts over calendar time: causes that remove patients according to their risk.
        dependent_adjust: Their model's covariates. By default the cohort's.
        dependent_strata: A column that stratifies that model.
        history: A table or path with the cohort's id, a time and the values that change.
        history_time: Its time column.
        max_weight: A cap on the weights.
        weighting: Whether the "reference" or each "center" carries the weights.
        limits_by: "removal_rate" or "size": what a center's limits are fitted to.
        ratio: The hazard ratio that the charts are tuned to detect.
        false_alarm: Their chance of a false signal, in each direction.
        begin: Where they start.
        end: Where they stop.
        step: Their time step, unless times are dates or whole numbers.
        resamples: Pseudo-centers of each size, for their limits.
        title: The report's heading.
        labels: Readable names, as {"RCONSC": "Consciousness", "RCONSC[F]": "Alert"}. Those in the file are
            used otherwise.
        time_unit: As in `Cohort`.
        suppress: As in `.save()`. It also governs this result's own tables and summary, as the next three do.
        anonymize: As in `.save()`.
        only: As in `.save()`.
        key: As in `.save()`.
        level: The confidence level of intervals and flags.
        seed: The seed of all resampling.
        progress: Whether to report on long work. By default it does in terminals and notebooks.
        **more: Further options of single measures, which `centerwise profile --help` lists.

    Returns:
        A result with `.verdicts`, every measure in `.results`, and `.save(folder)` for the report.

    Examples:
        >>> import centerwise as cw
        >>> cohort = cw.simulate.waiting_list(3000, centers=10).cohort()
        >>> result = cw.profile(cohort, horizon=365)
        >>> result.verdicts.query("cause == 'died' and flag == 'worse'")["grade"].tolist()
        ['alarm', 'alarm']
        >>> folder = result.save("report", figures=None)
    """
    given = dict(locals()) | more
    with public_call(progress):
        records = records_in_place(cohort)
        if time_unit is not None:
            records = records.in_unit(str(time_unit))
        options = ProfileOptions(**{item.name: given[item.name] for item in ProfileOptions.declared()})
        settings, recorded = _passed_on(given, list(more), records)
        disclosure = Disclosure(suppress, anonymize, only, key)
        outcomes = records.causes.each() if cause is None else [records.causes.select(cause)]
        study = open_study(records, horizon, [records.adjust], timed=False)
        if only is not None:
            find_center(study.centers.labels, only)
        own_labels = _flattened(labels)
        names = Facts(
            {
                facts.LABELS: records.file_labels() | own_labels,
                facts.COHORT: study.describe()["cohort"],
            }
        )
        job = Job(cohort_of(records), options, settings, names)
        job.run(outcomes)
        recorded = options.recorded(methods=as_list(methods) or None, labels=own_labels or None) | recorded
        known: dict[Fact[Any], Any] = {
            facts.EVENTS_BY_CAUSE: {outcome_name(names, o): study.event_count(o) for o in outcomes},
            _CAUSES_BY_TABLE: {part.name: [outcome.label for outcome in part.outcomes] for part in job.parts},
            facts.LABELS: names[facts.LABELS],
        }
        context = study.context(_PROFILE, outcomes, recorded, known)
        if cause is None:
            context = replace(context, options=context.options.without("cause"))
        whole = Publication(
            parts=with_verdicts(job.parts, job.primary),
            facts=context.facts,
            options=context.options,
            source=context.source,
            combined=True,
            skipped=job.skipped,
        )
        return Profile(context, job.results, whole, disclosure)


def _passed_on(
    given: Mapping[str, Any], further: list[str], records: Records | ShardedRecords
) -> tuple[dict[str, Any], Facts]:
    """The measures' options, and the record of them."""
    declared = passed_on()
    for name in further:
        if name not in [item.name for item in declared]:
            raise TypeError(f"profile() got an unexpected keyword argument {name!r}")
    settings, recorded = {}, {}
    for item in declared:
        value = settings[item.name] = given.get(item.name, item.default)
        if item.option.takes == "column" and value not in (None, *YEARS):
            records.table.position(value)
        if item.option.takes == "causes":
            records.causes.codes(value, item.name)
        recorded[Fact[Any](item.name, item.option.kind)] = (
            path_of(value) if item.option.takes == "path" else value
        )
    return settings, Facts(recorded)


def _flattened(labels: Any) -> dict[str, str]:
    """Levels may also come as a mapping under their column."""
    if labels is not None and not isinstance(labels, Mapping):
        raise InputError("labels takes a mapping, such as {'RCONSC': 'Consciousness', 'RCONSC[F]': 'Alert'}.")
    flat: dict[str, str] = {}
    for name, words in (labels or {}).items():
        if isinstance(words, Mapping):
            flat |= {f"{name}[{label_text(level)}]": str(text) for level, text in words.items()}
        else:
            flat[str(name)] = str(words)
    return flat
