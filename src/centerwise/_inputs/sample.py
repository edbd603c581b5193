"""The rows that one analysis uses, sorted by center and then time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from centerwise._errors import InputError
from centerwise._inputs.course import Course
from centerwise._inputs.covariates import Covariates
from centerwise._inputs.design import Coding, Design, build_design
from centerwise._inputs.followup import FollowUp, cut_follow_up, rank_times
from centerwise._inputs.formula import Formula
from centerwise._inputs.labels import Labels, identity_key
from centerwise._runtime.arrays import Flags, Floats, Ints, distinct, inverse_order, sort_by_both
from centerwise._runtime.messages import listing

_Value = TypeVar("_Value")
_Column = TypeVar("_Column", NDArray[Any], Labels)
_REMEMBERED = 24


@dataclass(frozen=True)
class TableRows:
    """Some rows of a table (all, if `rows` is None), as the columns of a design."""

    covariates: Covariates
    rows: Ints | None
    center: Ints

    def pick(self, values: _Column) -> _Column:
        return values if self.rows is None else values[self.rows]

    @property
    def in_memory(self) -> bool:
        return self.covariates.table.source.file is None

    def prefetch(self, names: list[str]) -> None:
        self.covariates.table.load(names)

    def is_categorical(self, name: str) -> bool:
        return self.covariates.is_categorical(name)

    def has_missing(self, name: str) -> bool:
        missing = self.covariates.missing(name)
        return missing is not None and bool(self.pick(missing).any())

    def numbers(self, name: str) -> Floats:
        values = self.covariates.values(name)
        return self.pick(self.covariates.table.numbers(name) if isinstance(values, Labels) else values)

    def levels(self, name: str, declared: bool) -> Labels:
        values = self.covariates.values(name, declared)
        assert isinstance(values, Labels)
        return self.pick(values)

    def where(self, bad: Flags) -> str:
        table = self.covariates.table
        marked = np.zeros(table.rows, dtype=bool)
        marked[bad if self.rows is None else self.rows[bad]] = True
        return f"{table.where(marked)} of {table.label}"


class Roster(ABC):
    """Centers are numbered 0..J-1 among those that have rows; `present` maps them to all labels."""

    labels: list[Any]
    present: Ints
    count: int

    @property
    @abstractmethod
    def sizes(self) -> Ints: ...

    def label(self, center: int) -> Any:
        return self.labels[self.present[center]]

    def position(self, label: object) -> int:
        labels = [self.label(j) for j in range(self.count)]
        if label in labels:
            return labels.index(label)
        if identity_key(label) in (keys := list(map(identity_key, labels))):
            return keys.index(identity_key(label))
        raise InputError(
            f"There is no center {label!r} with patients. The centers are {listing(labels, 10)}."
        )


class Rows:
    """The rows of whole centers. A shard numbers its own from 0, and `first` of the cohort's come before."""

    def __init__(self, bounds: Ints, patient: Ints | None, first: int = 0) -> None:
        self.bounds, self.patient, self.first, self.count = bounds, patient, first, len(bounds) - 1
        self.center = np.repeat(np.arange(self.count), np.diff(bounds))

    def __len__(self) -> int:
        return len(self.center)

    def marked(self, rows: Flags) -> Ints:
        """How many of each center's rows are marked."""
        return np.diff(np.searchsorted(np.flatnonzero(rows), self.bounds))

    @cached_property
    def sizes(self) -> Ints:
        """Patients by center. One who moves counts at each center."""
        if self.patient is None:
            return np.diff(self.bounds)
        return np.bincount(distinct(self.center << 32 | self.patient) >> 32)

    @property
    def patients(self) -> int:
        return len(self) if self.patient is None else int(self.patient.max()) + 1


class Sample(Rows, Roster):
    """All the rows of an analysis, in memory."""

    def __init__(
        self,
        covariates: Covariates,
        rows: Ints | None,
        centers: Labels,
        course: Course,
        ids: Labels | None,
    ) -> None:
        table_rows = TableRows(covariates, rows, centers.codes)
        center = table_rows.pick(centers.codes)
        counts = np.bincount(center, minlength=len(centers.values))
        self.labels, self.present = centers.values, np.flatnonzero(counts)
        self.count = len(self.present)
        if self.count < len(counts):
            center = (np.cumsum(counts > 0) - 1)[center]
        self.columns = TableRows(covariates, rows, center)
        n = len(center)
        both = [table_rows.pick(values) for values in (course.stop, course.start) if values is not None]
        self._grid, codes = rank_times(both[0] if len(both) == 1 else np.concatenate(both))
        self.order, self._stop = sort_by_both(center, self.count, codes[:n], len(self._grid))
        self._start = None if course.start is None else codes[n:][self.order]
        self.status = self.sorted(course.status)
        self._tie = course.tie
        # Only patients with several rows need telling apart.
        patient = None if ids is None else self.sorted(ids).used().codes
        super().__init__(np.append(0, np.cumsum(counts[self.present])), patient)
        self._remembered: dict[Hashable, Any] = {}

    def sorted(self, values: _Column) -> _Column:
        """A column of the table, in this sample's order."""
        return self.columns.pick(values)[self.order]

    def where(self, bad: Flags) -> str:
        return self.columns.where(bad[inverse_order(self.order)])

    def remember(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """Share costly steps, such as a Cox fit, between the methods that use this sample."""
        value: _Value | None = self._remembered.pop(key, None)
        self._remembered[key] = value = compute() if value is None else value
        for old in list(self._remembered)[:-_REMEMBERED]:
            self._remembered.pop(old, None)
        return value

    def design(self, formula: Formula, coding: Coding | None = None) -> Design:
        if coding is not None:
            return build_design(formula, self.columns, inverse_order(self.order), coding)
        return self.remember(formula, lambda: build_design(formula, self.columns, inverse_order(self.order)))

    def built_designs(self, formula: Formula) -> list[Design]:
        """This formula's design, and any others that are still remembered."""
        self.design(formula)
        return [value for value in list(self._remembered.values()) if isinstance(value, Design)]

    def follow_up(self, horizon: float) -> FollowUp:
        return self.remember(
            ("follow-up", horizon),
            lambda: cut_follow_up(self._grid, self._stop, self._start, self.status, horizon, self._tie),
        )
