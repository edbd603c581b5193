"""What every method starts from: the rows to use, cut at the horizon, and a record of the run."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from centerwise._cox.newton import CoxFit
from centerwise._errors import InputError
from centerwise._inputs.calendar import Calendar
from centerwise._inputs.design import Coding
from centerwise._inputs.followup import FollowUp
from centerwise._inputs.formula import Formula
from centerwise._inputs.labels import Labels
from centerwise._inputs.records import Records
from centerwise._inputs.sample import Roster, Rows, Sample
from centerwise._inputs.sharded.records import ShardedRecords
from centerwise._inputs.sharded.sample import ShardedSample
from centerwise._inputs.status import Outcome
from centerwise._measures.shared.base_study import BaseStudy
from centerwise._measures.shared.horizon import (
    check_comparable,
    checked_horizon,
    near_horizon,
    warn_of_rounding,
)
from centerwise._measures.shared.reach import term_reach
from centerwise._model.publication import TermReach
from centerwise._results.tables import coefficient_table
from centerwise._runtime.arrays import Flags, Floats, Ints
from centerwise._runtime.shards import InMemory, Shards

_Value = TypeVar("_Value")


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
        limit, course = checked_horizon(records, horizon, timed), records.course
        sample = records.sample(formulas, limit)
        if comparing:
            check_comparable(
                records,
                sample,
                limit,
                float(np.fmax.reduce(course.stop, where=~course.outside, initial=-np.inf)),
                course.tie,
            )
        warn_of_rounding(*near_horizon(course, limit, course.tie), limit)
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
    limit = checked_horizon(records, horizon, timed)
    sample = records.sample(formulas, limit)
    check_comparable(records, sample.centers, limit, records.longest, sample.tie)
    near = sample.remember(("near", limit), lambda: sample.chosen.by_center(near_horizon, limit, sample.tie))
    warn_of_rounding(*near, limit)
    return ShardedStudy(records, sample, sample.clock(limit), sample.follow_up(limit))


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
