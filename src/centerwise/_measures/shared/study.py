"""What every method starts from: the rows to use, cut at the horizon, and a record of the run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from centerwise._cox.newton import CONSTANT, PINNED, WITHIN_STRATA, CoxFit
from centerwise._errors import InputError
from centerwise._inputs.calendar import Calendar
from centerwise._inputs.course import Course
from centerwise._inputs.design import Coding
from centerwise._inputs.followup import TIE, FollowUp
from centerwise._inputs.formula import Formula
from centerwise._inputs.labels import Labels
from centerwise._inputs.records import Records
from centerwise._inputs.sample import Roster, Rows, Sample
from centerwise._inputs.sharded.checks import Chosen
from centerwise._inputs.sharded.records import ShardedRecords
from centerwise._inputs.sharded.sample import ShardedSample
from centerwise._inputs.status import Outcome
from centerwise._measures.shared.reach import term_reach
from centerwise._model import facts
from centerwise._model.facts import Fact, Facts
from centerwise._model.measure import Measure
from centerwise._model.publication import TermReach
from centerwise._results.base import Context
from centerwise._results.tables import Notes, coefficient_table
from centerwise._runtime.arrays import Flags, Floats, Ints
from centerwise._runtime.messages import listing, recorded_warnings, warn
from centerwise._runtime.options import as_list, number
from centerwise._runtime.shards import InMemory, Shards
from centerwise._version import __version__

_Value = TypeVar("_Value")


class BaseStudy(ABC):
    """All that a measure may use if it is to run on shards as well as in memory.

    Attributes:
        follow: The times and the horizon. On a cluster it has no rows: those are in `followed()`.
    """

    records: Records | ShardedRecords
    follow: FollowUp
    fits: dict[str, dict[str, Any]]

    @property
    @abstractmethod
    def centers(self) -> Roster: ...

    @property
    @abstractmethod
    def rows(self) -> Shards[Rows]: ...

    @abstractmethod
    def followed(self, horizon: float | None = None) -> Shards[FollowUp]:
        """The rows' follow-up, cut at the study's horizon or at another."""

    @abstractmethod
    def recoded(self, change: Callable[[FollowUp], FollowUp]) -> "BaseStudy":
        """The same rows with other statuses, for a measure that has its own kind of event."""

    @abstractmethod
    def design(self, formula: Formula) -> tuple[Coding, Shards[Floats]]: ...

    @abstractmethod
    def levels(self, name: str) -> tuple[list[Any], Shards[Ints]]:
        """A column's values that occur, and each row's code among them; -1 is missing."""

    @abstractmethod
    def calendars(self) -> Shards[Calendar | None]:
        """When the rows entered."""

    @abstractmethod
    def remember(self, key: Hashable, compute: Callable[[], _Value]) -> _Value: ...

    @abstractmethod
    def where(self, bad: Shards[Flags]) -> str: ...

    @abstractmethod
    def describe(self) -> dict[str, Any]: ...

    @abstractmethod
    def _reach(self, outcomes: Sequence[Outcome]) -> Callable[[], Mapping[str, TermReach]]: ...

    @property
    def timed(self) -> bool:
        return bool(self.records.roles.times)

    def event_count(self, outcome: Outcome) -> int:
        return self.followed().total(_event_count, outcome)

    def require_events(self, outcome: Outcome) -> None:
        if not self.event_count(outcome):
            until = f" up to the horizon of {self.follow.horizon:g}" if self.timed else ""
            raise InputError(
                f"{self.records.table.label} has no events ({listing(self.records.roles.events)} = "
                f"{outcome.label}){until}, so centers cannot be compared."
            )

    def report_times(self, times: object) -> list[float]:
        horizon = self.follow.horizon
        chosen = sorted({number("each of times", time) for time in as_list(times)}) or [horizon]
        if chosen[0] < 0 or chosen[-1] > horizon * (1 + TIE):
            raise InputError(
                f"times must lie between 0 and the horizon of {horizon:g}; got {listing(chosen)}."
            )
        return chosen

    def notes(self, time: float, min_size: int = 1) -> tuple[Notes, Flags]:
        """The notes that all methods share, and which centers are large enough to assess."""
        notes, large = Notes([""] * self.centers.count), self.centers.sizes >= min_size
        notes.add(~large, f"fewer than {min_size} patients")
        longest = self.followed().by_center(_last_times, self.rows)
        short = longest < time - self.follow.tie * self.follow.horizon
        notes.add(short, lambda j: f"follow-up ends at {longest[j]:.4g}, short of {time:g}")
        return notes, large

    def record_fit(self, model: str, fit: CoxFit, terms: Sequence[str], within: str = "center") -> None:
        """Warn about dropped and infinite terms by name, and keep the facts for `.info`."""
        reasons = {
            CONSTANT: "constant among the patients at risk",
            WITHIN_STRATA: f"constant within every {within}",
        }
        if within == "center":
            reasons[WITHIN_STRATA] += " (smr's stage2 can adjust for such terms)"
        dropped = {k: why for k, why in fit.dropped.items() if why != PINNED}
        for reason in dict.fromkeys(dropped.values()):
            names = [terms[k] for k, why in dropped.items() if why == reason]
            because = reasons.get(reason, "collinear with earlier terms")
            warn(f"Dropped from the {model}: {listing(names, 10)}, as {because}.")
        infinite = [term for term, flagged in zip(terms, fit.infinite, strict=True) if flagged]
        if infinite:
            warn(
                f"In the {model}, the coefficient of {listing(infinite, 10)} may be infinite: a level has no "
                "events, or the term predicts them exactly. Center results are still finite; consider "
                "merging levels."
            )
        self.fits[model] = {
            "converged": True,
            "iterations": fit.iterations,
            "dropped_terms": [terms[k] for k in dropped],
            "infinite_terms": infinite,
        }

    def context(
        self,
        measure: Measure,
        outcomes: Sequence[Outcome],
        options: Facts,
        more: Mapping[Fact[Any], Any] | None = None,
    ) -> Context:
        """`options` are the method's arguments, and `more` the facts that are its own."""
        records, only = self.records, outcomes[0] if len(outcomes) == 1 else None
        named = only and (len(records.causes.values) > 1 or not only.label.isdigit())
        options |= {facts.HORIZON: self.follow.horizon if self.timed else None}
        if only and facts.CAUSE in options:
            options |= {facts.CAUSE: list(only.causes)}
        described = self.describe()
        known = Facts({facts.METHOD: measure.stem, facts.OUTCOME: only.label if only and named else None})
        known = known | options | (more or {}) | {fact: described[fact.name] for fact in facts.OF_THE_INPUT}
        known |= {
            facts.EVENTS: sum(self.event_count(outcome) for outcome in outcomes),
            facts.CONVERGED: True,
            facts.MODELS: self.fits,
            facts.WARNINGS: recorded_warnings(),
            facts.VERSION: __version__,
        }
        return Context(
            measure=measure,
            outcomes=tuple(outcomes),
            options=options,
            facts=known,
            source=cache(records.table.source.fingerprint),
            terms=self._reach(outcomes),
        )


@dataclass
class Study(BaseStudy):
    """In memory."""

    records: Records
    sample: Sample
    follow: FollowUp
    fits: dict[str, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def open(
        cls,
        records: Records,
        horizon: object,
        formulas: Sequence[Formula],
        comparing: bool = True,
        timed: bool = True,
    ) -> "Study":
        """Without `comparing`, the data only meet a standard from elsewhere, and any amount will do.

        Without `timed`, a binary outcome is taken too. All its rows are at time 0.
        """
        limit, course = _checked_horizon(records, horizon, timed), records.course
        sample = records.sample(formulas, limit)
        if comparing:
            _check_comparable(
                records, sample, limit, float(np.nanmax(course.stop[~course.outside])), course.tie
            )
        _warn_of_rounding(*_near_horizon(course, limit, course.tie), limit)
        return cls(records, sample, sample.follow_up(limit))

    @property
    def centers(self) -> Roster:
        return self.sample

    @property
    def rows(self) -> Shards[Rows]:
        return InMemory(self.sample)

    def followed(self, horizon: float | None = None) -> Shards[FollowUp]:
        return InMemory(self.follow if horizon is None else self.sample.follow_up(horizon))

    def recoded(self, change: Callable[[FollowUp], FollowUp]) -> BaseStudy:
        return replace(self, follow=change(self.follow))

    def design(self, formula: Formula) -> tuple[Coding, Shards[Floats]]:
        design = self.sample.design(formula)
        return design.coding, InMemory(design.z)

    def levels(self, name: str) -> tuple[list[Any], Shards[Ints]]:
        column = self.records.covariates.values(name, categorical=True)
        assert isinstance(column, Labels)
        used = self.sample.sorted(column).used()
        return used.values, InMemory(used.codes)

    def calendars(self) -> Shards[Calendar | None]:
        calendar = self.records.course.calendar
        return InMemory(calendar and replace(calendar, entry=self.sample.sorted(calendar.entry)))

    def remember(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        return self.sample.remember(key, compute)

    def where(self, bad: Shards[Flags]) -> str:
        return self.sample.where(bad.only())

    def describe(self) -> dict[str, Any]:
        return self.records.describe(self.sample)

    def events(self, outcome: Outcome) -> Flags:
        self.require_events(outcome)
        return outcome.happened(self.follow.status)

    def count(self, rows: Flags) -> Ints:
        return self.sample.marked(rows)

    def _reach(self, outcomes: Sequence[Outcome]) -> Callable[[], Mapping[str, TermReach]]:
        def reach() -> dict[str, TermReach]:
            built = self.sample.built_designs(self.records.adjust)
            designs = [(design.coding, InMemory(design.z)) for design in built]
            return term_reach(designs, self.rows, self.followed(), outcomes)

        return cache(reach)


@dataclass
class ShardedStudy(BaseStudy):
    """On a cluster."""

    records: ShardedRecords
    sample: ShardedSample
    follow: FollowUp
    to_horizon: Shards[FollowUp]
    fits: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def centers(self) -> Roster:
        return self.sample.centers

    @property
    def rows(self) -> Shards[Rows]:
        return self.sample.rows

    def followed(self, horizon: float | None = None) -> Shards[FollowUp]:
        return self.to_horizon if horizon is None else self.sample.follow_up(horizon)

    def recoded(self, change: Callable[[FollowUp], FollowUp]) -> BaseStudy:
        return replace(self, to_horizon=self.to_horizon.view(change))

    def design(self, formula: Formula) -> tuple[Coding, Shards[Floats]]:
        return self.sample.design(formula)

    def levels(self, name: str) -> tuple[list[Any], Shards[Ints]]:
        return self.records.levels(self.sample, name)

    def calendars(self) -> Shards[Calendar | None]:
        return self.sample.chosen.view(attrgetter("calendar"))

    def remember(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        return self.sample.remember(key, compute)

    def where(self, bad: Shards[Flags]) -> str:
        return self.sample.where(bad)

    def describe(self) -> dict[str, Any]:
        return self.records.describe(self.sample)

    def _reach(self, outcomes: Sequence[Outcome]) -> Callable[[], Mapping[str, TermReach]]:
        """Worked out now, since a result outlives the shards."""
        self.design(self.records.adjust)
        designs = self.sample.designs
        key = ("reach", self.follow.horizon, tuple(designs), tuple(outcome.codes for outcome in outcomes))
        return self.remember(
            key, lambda: term_reach(designs.values(), self.rows, self.followed(), outcomes)
        ).copy


def open_study(
    records: Records | ShardedRecords, horizon: object, formulas: Sequence[Formula], timed: bool = True
) -> BaseStudy:
    """As `Study.open`, wherever the rows are."""
    if isinstance(records, Records):
        return Study.open(records, horizon, formulas, timed=timed)
    limit = _checked_horizon(records, horizon, timed)
    sample = records.sample(formulas, limit)
    _check_comparable(records, sample.centers, limit, records.longest, sample.tie)
    _warn_of_rounding(*sample.chosen.by_center(_near_horizon, limit, sample.tie), limit)
    return ShardedStudy(records, sample, sample.clock(limit), sample.follow_up(limit))


def _checked_horizon(records: Records | ShardedRecords, horizon: object, timed: bool) -> float:
    binary = not records.roles.times
    if binary and timed:
        raise InputError(
            "This measure needs each patient's time to the event, and the cohort has no time "
            "(time=..., --time). A yes-or-no outcome can be compared by risk, or by profile."
        )
    if binary and horizon is not None:
        raise InputError(
            "The cohort has no time (time=..., --time), so there is nothing for a horizon to cut."
        )
    return 0.0 if binary else number("horizon", horizon, above=0)


def _check_comparable(
    records: Records | ShardedRecords, centers: Roster, horizon: float, longest: float, tie: float
) -> None:
    label = records.table.label
    if centers.count < 2:
        raise InputError(
            f"{label} has only one center ({listing([centers.labels[j] for j in centers.present])}) in "
            f"column {records.roles.center!r}, so there is nothing to compare it with."
        )
    if horizon > longest * (1 + tie):
        raise InputError(
            f"The horizon {horizon:g} is past all follow-up in {label}: the longest is {longest:g}. "
            f"Give a horizon up to that, in the unit of {records.unit or records.roles.times[0]!r}."
        )


def _event_count(follow: FollowUp, outcome: Outcome) -> int:
    return int(np.count_nonzero(outcome.happened(follow.status)))


def _last_times(follow: FollowUp, rows: Rows) -> Floats:
    return follow.times[follow.exit[rows.bounds[1:] - 1]]


def _near_horizon(rows: Course | Chosen, horizon: float, tie: float) -> tuple[Floats, Ints, Flags]:
    """The times and counts of events a hair past the horizon, and whether anybody's time is on it."""
    near = np.flatnonzero((rows.stop > horizon * (1 + tie)) & (rows.stop < horizon * (1 + 1e-4)))
    times, counts = np.unique(rows.stop[near[rows.status[near] > 0]], return_counts=True)
    return times, counts, np.array([(rows.stop == horizon).any()])


def _warn_of_rounding(times: Floats, counts: Ints, on_horizon: Flags, horizon: float) -> None:
    """Times rounded in the file can put the last day's events a hair past the horizon."""
    if len(set(times)) == 1 and counts.sum() > 1 and times[0] % 1 and not on_horizon.any():
        warn(
            f"{counts.sum():,} events at {times[0]:.10g} lie just past the horizon of {horizon:.10g}, and do "
            "not count. If the difference is rounding, raise the horizon to that time."
        )


def refuse_several_rows(records: Records | ShardedRecords, method: str) -> None:
    if records.late_entry:
        source = (
            "period, where patients entered before it"
            if records.roles.start is None
            else f"start ({records.roles.start!r})"
        )
        raise InputError(
            f"{method} needs one row for each patient, followed from time 0, so it cannot take the late "
            f"entry that comes with {source}. smr and srr can."
        )


def coefficients(fit: CoxFit, coding: Coding, level: float, covariance: Floats | None = None) -> pd.DataFrame:
    """A fit's table on the covariates' own scale, without the dropped terms."""
    kept = fit.kept
    variance = np.maximum((fit.covariance if covariance is None else covariance).diagonal(), 0)
    names = [name for name, keep in zip(coding.names, kept, strict=True) if keep]
    scale = coding.scale[kept]
    return coefficient_table(names, fit.beta[kept] / scale, np.sqrt(variance[kept]) / scale, level)
