"""What a measure may ask of its rows, whether they are in memory or on a cluster."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np

from centerwise._cox.newton import CONSTANT, PINNED, WITHIN_STRATA, CoxFit
from centerwise._errors import InputError
from centerwise._inputs.calendar import Calendar
from centerwise._inputs.design import Coding
from centerwise._inputs.followup import TIE, FollowUp
from centerwise._inputs.formula import Formula
from centerwise._inputs.records import Records
from centerwise._inputs.sample import Roster, Rows
from centerwise._inputs.sharded.records import ShardedRecords
from centerwise._inputs.status import Outcome
from centerwise._model import facts
from centerwise._model.facts import Fact, Facts
from centerwise._model.measure import Measure
from centerwise._model.publication import TermReach
from centerwise._results.base import Context
from centerwise._results.tables import Notes
from centerwise._runtime.arrays import Flags, Floats, Ints
from centerwise._runtime.messages import listing, recorded_warnings, warn
from centerwise._runtime.options import as_list, number
from centerwise._runtime.shards import Shards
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
                f"In the {model}, the coefficient of {listing(infinite, 10)} may be infinite: a level has "
                "no events, or the term predicts them exactly. Center results are still finite; consider "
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


def _event_count(follow: FollowUp, outcome: Outcome) -> int:
    return int(np.count_nonzero(outcome.happened(follow.status)))


def _last_times(follow: FollowUp, rows: Rows) -> Floats:
    return follow.times[follow.exit[rows.bounds[1:] - 1]]
