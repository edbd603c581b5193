"""Run every step for every cause, going on past any that cannot run."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

from centerwise._errors import CenterwiseError, InputError
from centerwise._inputs.cohort import Cohort, records_in_place
from centerwise._inputs.records import Records
from centerwise._inputs.sharded.records import ShardedRecords
from centerwise._inputs.status import Outcome
from centerwise._model import phrases
from centerwise._model.facts import Facts
from centerwise._model.method import Method, Need, Step
from centerwise._model.publication import Part, Skipped, outcome_name, slugs
from centerwise._profile.options import ProfileOptions, names_in_profile, steps
from centerwise._results.base import Result
from centerwise._results.ratios import RatioResult
from centerwise._runtime.messages import Topic, announce, public_call, warn
from centerwise._runtime.options import as_list, choice

_lean = ContextVar("lean", default=False)


@contextmanager
def without_results() -> Iterator[None]:
    """Within this a profile keeps only what its files need. The results would double its memory."""
    token = _lean.set(True)
    try:
        yield
    finally:
        _lean.reset(token)


@dataclass(frozen=True)
class Task:
    method: Method
    step: Step
    name: str
    title: str
    outcome: Outcome | None  # None: all causes at once
    pooled: bool = False


@dataclass
class Job:
    """`settings` are the options that are passed on, and `known` the facts by which outcomes are named."""

    cohort: Cohort
    options: ProfileOptions
    settings: Mapping[str, Any]
    known: Facts
    results: dict[str, Result] = field(default_factory=dict)
    parts: list[Part] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    primary: list[str] = field(default_factory=list)
    _said: set[tuple[str, str]] = field(default_factory=set)

    def run(self, outcomes: Sequence[Outcome]) -> None:
        runnable = self._runnable()
        lead = self._lead([step for _, step in runnable])
        pool = self._pool(outcomes)
        judged = outcomes if pool is None else [pool, *(outcome for outcome in outcomes if outcome.favorable)]
        tasks = [
            task for method, step in runnable for task in self._tasks(method, step, outcomes, pool, lead)
        ]
        errors = []
        for k, task in enumerate(tasks):
            announce(f"[{k + 1}/{len(tasks)}] {task.title}")
            try:
                self._add(task, self._fit(task))
            except CenterwiseError as error:
                errors.append(error)
                self.skipped.append(Skipped(task.title, str(error), general=False))
                continue
            if task.step is lead and task.outcome in judged:
                self.primary.append(task.name)
        if not self.parts:
            reasons = [item.reason for item in self.skipped] or ["These measures have nothing to report."]
            raise errors[0] if errors else InputError(reasons[0])
        for item in self.skipped:
            if not item.general:
                warn(f"{item.method} could not run. {item.reason}")
        done = {part.name for part in self.parts}
        self._add_years([task for task in tasks if task.outcome in judged and task.name in done], lead)

    def _runnable(self) -> list[tuple[Method, Step]]:
        chosen, records, runnable = (
            as_list(self.options.methods) or list(steps()),
            records_in_place(self.cohort),
            [],
        )
        for key in chosen:
            choice("Each of methods", key, steps())
        for key, (method, step) in steps().items():
            if key not in chosen and key != self.options.primary:
                continue
            # A mistyped option is the user's to correct. It must not pass for a measure that cannot run.
            method.options(**self._settings_of(method))
            try:
                _check_needs(step, records)
                runnable.append((method, step))
            except InputError as error:
                if key == self.options.primary:
                    raise InputError(f"{step.title} cannot be the primary measure. {error}") from None
                self.skipped.append(Skipped(step.title, str(error), general=True))
        return runnable

    def _lead(self, runnable: list[Step]) -> Step | None:
        able = {key: step for key, (_, step) in steps().items() if step.lead is not None}
        choice("primary", self.options.primary, (None, *able))
        if self.options.primary is not None:
            return able[self.options.primary]
        return min(
            (step for step in runnable if step.lead is not None),
            key=lambda step: step.lead or 0,
            default=None,
        )

    def _pool(self, outcomes: Sequence[Outcome]) -> Outcome | None:
        """A center can have more of one cause of death and less of another, so they are judged together."""
        unfavorable = [code for outcome in outcomes if not outcome.favorable for code in outcome.codes]
        if len(outcomes) == 1 or len(unfavorable) < 2:
            return None
        return records_in_place(self.cohort).causes.outcome(tuple(unfavorable))

    def _tasks(
        self, method: Method, step: Step, outcomes: Sequence[Outcome], pool: Outcome | None, lead: Step | None
    ) -> list[Task]:
        if not step.by_cause:
            return [Task(method, step, step.key, step.title, None)]
        if len(outcomes) == 1:
            return [Task(method, step, step.key, step.title, outcomes[0])]
        every = [*outcomes, pool] if pool and (step.pooled or step is lead) else list(outcomes)
        return [
            Task(
                method,
                step,
                f"{step.key}_{slug}",
                f"{step.title} for {outcome.label}",
                outcome,
                outcome is pool,
            )
            for outcome, slug in zip(every, slugs((outcome.label for outcome in every), 24), strict=True)
        ]

    def _settings_of(self, method: Method) -> dict[str, Any]:
        passed = {item.name: self.settings[name] for name, item in names_in_profile(method).items()}
        return {name: value for name, value in passed.items() if value is not None}

    def _fit(self, task: Task, **more: Any) -> dict[str, Result]:
        """Results by the ending of their names."""
        step, options = task.step, self.options
        settings = {
            "horizon": options.horizon,
            "level": options.level,
            **self._settings_of(task.method),
            **step.fixed,
            **more,
        }
        if options.benchmark == "patients":
            settings |= step.for_average_patient
        if task.outcome is not None:
            settings["cause"] = list(task.outcome.causes)
        subject = "" if task.outcome is None else outcome_name(self.known, task.outcome)
        with public_call(
            topic=Topic(f"{step.title} for {subject}" if subject else step.title, subject, self._said)
        ):
            found = (
                step.run(self.cohort, **settings)
                if step.run
                else {"": task.method.fit(self.cohort, **settings)}
            )
        return {ending: self._under_rule(result, task) for ending, result in found.items()}

    def _under_rule(self, result: Result, task: Task) -> Result:
        null, multiplicity = self.options.null, self.options.multiplicity
        if not isinstance(result, RatioResult) or not (null or multiplicity):
            return result
        try:
            return result.reflag(null, multiplicity)
        except InputError as error:
            warn(f"The {task.title} keeps the theoretical null. {error}")
            return result.reflag(None, multiplicity)

    def _add(self, task: Task, found: Mapping[str, Result]) -> None:
        for ending, result in found.items():
            part = result._part()
            part = replace(part, name=task.name + ending, facts=part.facts | self.known, pooled=task.pooled)
            part = part.measure.in_profile(part, self.parts)
            if _lean.get():
                self.parts.append(part.settled())
            else:
                self.parts.append(part)
                self.results[part.name] = result

    def _add_years(self, tasks: list[Task], lead: Step | None) -> None:
        """Each center's trend, from the primary measure if it can be split, or else the first that can."""
        dated = records_in_place(self.cohort).has_years
        able = [task for task in tasks if "by" in names_in_profile(task.method)]
        if not able or not dated or self.settings["by"] in phrases.YEARS:
            return
        step = lead if any(task.step is lead for task in able) else able[0].step
        for task in (task for task in able if task.step is step):
            k = next(k for k, part in enumerate(self.parts) if part.name == task.name)
            years = self._fit(task, by="entry_year")[""]._tables["groups"]
            self.parts[k] = replace(self.parts[k], tables={**self.parts[k].tables, "years": years})


def _check_needs(step: Step, records: Records | ShardedRecords) -> None:
    """Refuse for reasons that follow from the columns alone."""
    if Need.TIME in step.needs and not records.roles.times:
        raise InputError("It needs each patient's length of follow-up, and this outcome has no time.")
    if Need.ONE_ROW in step.needs and records.late_entry:
        raise InputError(
            "It needs one row for each patient, followed from time 0, so it cannot take late entry."
        )
    if Need.ENTRY in step.needs and records.roles.entry is None:
        raise InputError(
            "It needs the date on which each patient entered (entry, or --entry), and none was given."
        )
    if step.obstacle:
        step.obstacle(records)
