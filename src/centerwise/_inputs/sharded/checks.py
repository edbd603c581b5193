"""The input checks on one shard, and what the client needs to finish those that concern all rows."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs.calendar import Calendar
from centerwise._inputs.course import read_statuses
from centerwise._inputs.formula import Formula
from centerwise._inputs.labels import Labels
from centerwise._inputs.records import Records
from centerwise._inputs.roles import Roles
from centerwise._inputs.sample import Sample
from centerwise._inputs.sharded.patterns import Patterns, missing_patterns
from centerwise._inputs.sharded.reports import Report, reported
from centerwise._inputs.sharded.table import CENTER, ROW, WEIGHT, Header, ShardTable
from centerwise._runtime.arrays import Flags, Floats, Ints, distinct
from centerwise._runtime.messages import held_warnings

# Every shard's sums have a row for each time.
MOST_TIMES = 100_000


@dataclass(frozen=True)
class Reading:
    """How the times were understood, on which all shards must agree."""

    unit: str | None
    exit_dates: bool
    has_years: bool
    fractions: tuple[bool, bool]  # of entries and of lengths, where they change how days are counted

    @classmethod
    def of(cls, records: Records) -> "Reading":
        course, by_period = records.course, records.roles.period is not None
        entries = lengths = False
        if course.calendar is not None and (by_period or course.exit_dates):
            entries = bool((course.calendar.entry % 1 > 0).any())
            if (entries and course.exit_dates) or not course.calendar.dated:
                lengths = bool((course.stop % 1 > 0).any())
        return cls(course.unit, course.exit_dates, records.has_years, (entries, lengths))


@dataclass
class Summary:
    """Counts and sets, and no rows. It is filled in as far as the checks get."""

    excluded: int = 0
    inside: int = 0
    absences: list[str] = field(default_factory=list)
    assumed: dict[str, str] = field(default_factory=dict)
    statuses: pl.DataFrame | None = None  # how often each status occurs
    centers: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # codes of the census
    reading: Reading | None = None
    tie: float = 0.0
    late_entry: bool = False
    longest: float = 0.0
    incomplete: set[str] = field(default_factory=set)  # columns for which rows are dropped
    categorical: set[str] = field(default_factory=set)
    # The rest describes the rows that are analysed.
    rows: int = 0
    present: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    sizes: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    times: Floats = field(default_factory=lambda: np.zeros(0))
    entered: list[float] = field(default_factory=list)
    filled: set[str] = field(default_factory=set)  # covariates that some of them lack


@dataclass(frozen=True)
class Chosen:
    """The rows of a shard that are analysed. `used` marks its cells, and the rest is in sorted order."""

    used: Flags
    order: Ints
    first_center: int  # its code in the census
    bounds: Ints
    patient: Ints | None
    stop: Floats
    start: Floats | None
    status: Ints
    calendar: Calendar | None


@dataclass(frozen=True)
class Checked:
    report: Report[Any]
    summary: Summary
    patterns: Patterns | None
    chosen: Chosen | None


class _NoRowsError(Exception):
    """`where` leaves none of this shard, which is no fault."""


class _ShardRecords(Records):
    table: ShardTable

    def __init__(self, table: ShardTable, roles: Roles, summary: Summary) -> None:
        self._summary = summary
        super().__init__(table, roles, absent_ok=True)

    def _keep_rows(self) -> None:
        super()._keep_rows()
        if not self.table.rows:
            raise _NoRowsError

    def _cells(self, *names: str) -> pl.DataFrame:
        cells = self.table.cells.select(names)
        return cells[self.table.in_input(np.arange(self.table.rows))] if self.table.excluded else cells

    def _read_centers(self) -> Labels:
        codes = self._cells(CENTER).to_series().to_numpy()
        return Labels(codes, list(range(int(codes.max()) + 1)))

    def _read_statuses(self) -> tuple[list[Ints], tuple[Any, ...]]:
        """The client judges the statuses, from the counts of all shards."""
        names = [str(self.table.position(name)) for name in self.roles.events]
        counts = self._cells(*names).group_by(names, maintain_order=True).len(WEIGHT)
        self._summary.statuses = counts
        with held_warnings(), suppress(InputError):
            return read_statuses(self.table, self.roles, absent_ok=True)
        raise InputError("")

    def choose(self, formulas: Sequence[Formula], horizon: float | None) -> tuple[Patterns, Chosen | None]:
        course, summary, masks = self.course, self._summary, self.missing_rows(formulas)
        uses = [use for formula in formulas for use in formula.columns()]
        unused = course.outside.copy()
        for mask in masks.values():
            unused |= mask
        if horizon and course.start is not None:
            unused |= course.start >= horizon * (1 - course.tie)
        summary.inside, summary.incomplete = int(np.sum(~course.outside)), set(masks)
        summary.centers = np.flatnonzero(self.centers.counts())
        summary.reading = Reading.of(self)
        summary.tie, summary.late_entry = course.tie, self.late_entry
        summary.longest = float(np.nanmax(course.stop[~course.outside], initial=0))
        summary.categorical = {
            name for name, declared in uses if not declared and self.covariates.is_categorical(name)
        }
        summary.filled = {
            name
            for name, declared in uses
            if (missing := self.covariates.missing(name, declared)) is not None and missing[~unused].any()
        }
        names = [self.roles.center, *course.missing, self.roles.id, *(name for name, _ in uses)]
        statuses = [str(self.table.position(name)) for name in self.roles.events]
        patterns = missing_patterns(self._cells(ROW, CENTER, *statuses), course, masks, names)
        return patterns, None if unused.all() else self._sorted(np.flatnonzero(~unused))

    def _sorted(self, rows: Ints) -> Chosen:
        course, summary = self.course, self._summary
        sample = Sample(self.covariates, rows, self.centers, course, self._several)
        stop, start = (
            sample.sorted(course.stop),
            None if course.start is None else sample.sorted(course.start),
        )
        summary.rows, summary.present, summary.sizes = len(sample), sample.present, sample.sizes
        summary.times = distinct(stop if start is None else np.append(stop, start))
        refuse_many_times(summary.times, self.table.label)
        calendar = course.calendar and replace(course.calendar, entry=sample.sorted(course.calendar.entry))
        if calendar is not None:
            summary.entered = [calendar.entry.min(), calendar.entry.max()]
        used = np.zeros(self.table.cells.height, dtype=bool)
        used[self.table.in_input(rows)] = True
        return Chosen(
            used,
            sample.order,
            int(sample.present[0]),
            sample.bounds,
            sample.patient,
            stop,
            start,
            sample.status,
            calendar,
        )


def check_shard(
    cells: pl.DataFrame, header: Header, roles: Roles, formulas: Sequence[Formula], horizon: float | None
) -> Checked:
    table, summary = ShardTable(cells, header), Summary()

    def choose(table: ShardTable) -> tuple[Patterns | None, Chosen | None]:
        try:
            return _ShardRecords(table, roles, summary).choose(formulas, horizon)
        except _NoRowsError:
            return None, None

    report = reported(table, choose)
    summary.excluded, summary.absences = cells.height - summary.inside, table.absences
    summary.assumed = table.source.assumed
    patterns, chosen = report.value or (None, None)
    return Checked(replace(report, value=None), summary, patterns, chosen)


def explain_emptiness(cells: pl.DataFrame, header: Header, roles: Roles) -> None:
    """Where no shard has a row left, any one of them gets the refusal that the whole table would."""
    table = ShardTable(cells, header)
    table.whole = True
    Records(table, roles, absent_ok=True)


def refuse_many_times(times: Floats, label: str) -> None:
    if len(times) > MOST_TIMES:
        raise InputError(
            f"{label} has over {MOST_TIMES:,} distinct times of follow-up, which is more than shards can "
            "share. Round the times, to days for instance."
        )
