"""Describe each column of a table, before any has been given a role."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs import numbers
from centerwise._inputs.covariates import Covariates
from centerwise._inputs.labels import Labels, factorize, label_text, match_key
from centerwise._inputs.moments import read_moments
from centerwise._inputs.survey import names
from centerwise._inputs.suspects import likely_codes, means_unknown, placeholder_dates
from centerwise._inputs.table import Table
from centerwise._runtime.arrays import Flags, Floats

NUMBER, TEXT, MIXED, UNREADABLE = "number", "text", "numbers and text", "unreadable"
DATE, UNCLEAR_DATE = "date", "date (order unclear)"
_MOST_STATUSES = 12


@dataclass(frozen=True)
class Column:
    name: str
    kind: str
    values: Labels
    points: Floats  # each of the values as a number or as days since 1970; NaN where it is neither
    value_labels: Mapping[float, str]
    refusal: str | None = None  # why the column is unreadable

    @property
    def distinct(self) -> int:
        return len(self.values.values)

    def numbers(self) -> Floats:
        return np.append(self.points, np.nan)[self.values.codes]

    @cached_property
    def could_be_status(self) -> bool:
        few = 0 < self.distinct <= _MOST_STATUSES
        return few and (self.kind in (TEXT, MIXED) or (self.kind == NUMBER and self.is_whole))

    @cached_property
    def codes(self) -> list[Any]:
        """The values that probably mean "unknown"."""
        if self.could_be_status and (names.event_rank(self.name) is not None or names.is_later(self.name)):
            return self.unknown_statuses()
        if self.kind != NUMBER or names.is_id(self.name) or names.center_rank(self.name) is not None:
            return []
        return likely_codes(self.numbers(), self.value_labels)

    def unknown_statuses(self) -> list[Any]:
        # A 9 that follows an 8 is one more cause.
        ordinary = (9,) if {7, 8} <= set(self.points) else ()
        return [
            value
            for value in self.values.values
            if means_unknown(value, self.value_labels.get(value))
            and (value in self.value_labels or match_key(value) not in ordinary)
        ]

    def rows_with(self, chosen: Sequence[Any]) -> Flags:
        keys = {match_key(value) for value in chosen}
        if self.kind == NUMBER:
            return np.isin(self.numbers(), list(keys))
        return np.isin(
            self.values.codes, [k for k, value in enumerate(self.values.values) if match_key(value) in keys]
        )

    def unknown(self) -> Flags:
        """The rows that are empty or hold a code."""
        return self.values.missing | self.rows_with(self.codes)

    @cached_property
    def known_points(self) -> Floats:
        """The distinct numbers that are not codes."""
        points = self.points[np.isfinite(self.points)]
        return points[~np.isin(points, [match_key(code) for code in self.codes])]

    @property
    def is_whole(self) -> bool:
        return bool((np.isfinite(self.points) & (self.points == np.floor(self.points))).all())

    @property
    def is_day_number(self) -> bool:
        """Whether these numbers could be dates that have lost their format."""
        if self.kind != NUMBER or not len(points := self.known_points):
            return False
        return bool(points.min() > 7_000 and points.max() < 60_000)

    def placeholders(self) -> Flags:
        if self.kind != DATE:
            return np.zeros(len(self.values), dtype=bool)
        return placeholder_dates(self.numbers())

    def is_coded_category(self) -> bool:
        """Whether a formula would fit a slope through numbers that probably only name groups."""
        if self.kind != NUMBER or names.is_quantity(self.name) or names.is_year(self.name):
            return False
        points = self.known_points
        if (
            len(points) < 3
            or (points % 1 != 0).any()
            or points.min() < 0
            or len(self.values) < 4 * len(points)
        ):
            return False
        if names.is_nominal(self.name) or all(point in self.value_labels for point in points):
            return len(points) <= 60
        if len(points) > 10 or points.min() > 1 or points.max() > 30:
            return False
        # A count starts at 0 or 1 and thins out, and codes are in no such order.
        counts = self.values.counts()[np.isin(self.points, points)]
        thins_out = len(points) > 3 and counts[-1] < 0.1 * counts.max() and counts[-2] < 0.3 * counts.max()
        return not thins_out


def describe(table: Table, name: str) -> Column:
    cells = table.raw(name)
    values = factorize(numbers.tidy(cells) if cells.dtype == pl.String else cells)
    kind, read = _read(table, name)
    if kind == TEXT and isinstance(read, Labels) and cells.dtype == pl.String:
        values = read
    points = np.full(len(values.values), np.nan)
    if isinstance(read, np.ndarray):
        points[values.codes[~values.missing]] = read[~values.missing]
    return Column(name, kind, values, points, table.source.value_labels.get(table.position(name), {}))


def _read(table: Table, name: str) -> tuple[str, Floats | Labels | None]:
    dtype = table.raw(name).dtype
    try:
        if dtype.is_temporal() or dtype == pl.String or (dtype.is_numeric() and not names.is_id(name)):
            moments = read_moments(table, [name])[0]
            if moments.dated:
                return DATE, moments.values
    except InputError as error:
        if "day first or month first" in str(error):
            return UNCLEAR_DATE, None
    try:
        read = Covariates(table).values(name)
    except InputError:
        return MIXED, None
    return (TEXT if isinstance(read, Labels) else NUMBER), read


def survey(table: Table) -> list[Column]:
    columns = []
    for batch in table.batches([name for name in table.source.names if name]):
        # One bad column must not hide the others, so after a refusal each is read by itself.
        with suppress(InputError):
            table.load(batch)
        columns += [_describe_or_excuse(table, name) for name in batch]
    return columns


def _describe_or_excuse(table: Table, name: str) -> Column:
    try:
        return describe(table, name)
    except InputError as error:
        if repr(name) not in str(error):
            # The fault is the file's, and every other column would meet it too.
            raise
        return Column(name, UNREADABLE, Labels(np.zeros(0, dtype=np.int64), []), np.zeros(0), {}, str(error))


def column_table(columns: list[Column]) -> pd.DataFrame:
    rows = [(c.name, c.kind, int(c.values.missing.sum()), c.distinct, _common(c)) for c in columns]
    return pd.DataFrame(rows, columns=["column", "type", "missing", "distinct", "common values"])


def _common(column: Column) -> str:
    counts, shown = column.values.counts(), []
    # A value that only one row has could identify a patient.
    for k in np.argsort(-counts, kind="stable")[:4]:
        if counts[k] > 1:
            value = column.values.values[k]
            text = label_text(value)
            if value in column.value_labels:
                text += f" = {column.value_labels[value]}"
            shown.append(f"{text[:20]} ({counts[k]:,})")
    return ", ".join(shown)
