"""Columns that hold times: numbers, durations or dates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from centerwise._inputs import dates, numbers
from centerwise._inputs.labels import Labels, factorize
from centerwise._inputs.table import Table
from centerwise._runtime.arrays import Floats
from centerwise._runtime.messages import warn

_FULL_YEAR = re.compile(r"\d{4}")


@dataclass(frozen=True)
class Moments:
    """Numbers, or dates as days since 1970."""

    values: Floats
    dated: bool
    century_before: Floats | None = None  # where some years have two digits: the other reading of each date


def read_moments(table: Table, names: Sequence[str]) -> list[Moments]:
    """Columns of numbers, durations or dates. One day-month order serves them all."""
    date_format = table.source.file.date_format if table.source.file else None
    texts: dict[str, Labels] = {}
    for name in names:
        if (column := table.raw(name)).dtype == pl.String:
            tidied = numbers.tidy(column)
            if 2 * int(numbers.could_be_number(tidied).sum()) < tidied.count():
                texts[name] = factorize(tidied)
    readings = {
        order: {name: _read_dates(cells, order, date_format) for name, cells in texts.items()}
        for order in (dates.DAY_FIRST, dates.MONTH_FIRST)
    }
    failures = {o: sum(int(np.isnan(m.values).sum()) for m in r.values()) for o, r in readings.items()}
    order = min(failures, key=failures.__getitem__)
    for name, cells in texts.items():
        day_first, month_first = (reading[name].values for reading in readings.values())
        bad = np.isnan(readings[order][name].values) & ~cells.missing
        if bad.any():
            fix = "Correct those cells, or give the pattern: --date-format, or cw.File(date_format=...)."
            table.refuse(name, "has text that is not a number or a date", bad, table.raw(name), fix)
        if not np.array_equal(day_first, month_first, equal_nan=True):
            if len(set(failures.values())) == 1:
                fix = "Pass --date-format %d/%m/%Y or %m/%d/%Y, or cw.File(path, date_format=...)."
                bad = (day_first != month_first) & ~cells.missing
                table.refuse(name, "could be day first or month first", bad, table.raw(name), fix)
            table.source.assumed["dates"] = order
    return [readings[order].get(name) or _typed_moments(table, name, date_format) for name in names]


def _typed_moments(table: Table, name: str, date_format: str | None) -> Moments:
    column = table.raw(name)
    if isinstance(column.dtype, pl.Date | pl.Datetime):
        naive = column.cast(pl.Datetime("us")) if column.dtype == pl.Date else column
        micros = naive.dt.replace_time_zone(None).dt.epoch("us").cast(pl.Float64).to_numpy()
        return Moments(micros / 86_400e6, True)
    values = table.numbers(name)
    if date_format and re.fullmatch(r"(%[dmYy]){3}", date_format) and np.nanmin(values, initial=1e9) > 1e4:
        width = 8 if "%Y" in date_format else 6
        digits = factorize(pl.Series(values).cast(pl.Int64, strict=False).cast(pl.String).str.zfill(width))
        read = _read_dates(digits, dates.DAY_FIRST, date_format)
        if np.array_equal(np.isnan(read.values), np.isnan(values)):
            return read
    if dates.are_packed_dates(values):
        table.source.assumed["dates"] = "year, month, day"
        digits = factorize(pl.Series(values).cast(pl.Int64, strict=False).cast(pl.String))
        return _read_dates(digits, dates.DAY_FIRST, None)
    return Moments(values, False)


def _read_dates(cells: Labels, order: str, date_format: str | None) -> Moments:
    read = np.array([dates.parse_date(text, order, date_format) for text in cells.values])
    dated = bool(np.isfinite(read).any())
    if not dated:
        read = np.array([dates.parse_duration(text) for text in cells.values])
        return Moments(np.append(read, np.nan)[cells.codes], False)
    values, earlier = np.append(read, np.nan)[cells.codes], None
    if any(_FULL_YEAR.search(text) is None for text in cells.values) or "%y" in (date_format or ""):
        back = [dates.parse_date(text, order, date_format, centuries_back=1) for text in cells.values]
        earlier = np.append(back, np.nan)[cells.codes]
    return Moments(values, True, earlier)


def in_the_past(table: Table, name: str, read: Moments, not_after: Floats | None = None) -> Moments:
    """Move two-digit years that lie in the future back a century, as birth dates need."""
    if read.century_before is None:
        return read
    moved = (read.century_before < read.values) & (read.values > dates.today() + 366)
    if not moved.any():
        return read
    if not_after is not None:  # the column reaches back a long way, so the very old are of that century too
        moved |= (read.century_before < read.values) & (read.values > not_after)
    table.source.assumed[f"column {name}"] = "two-digit years in the past"
    warn(
        f"{table.label}: column {name!r} has two-digit years. In {table.where(moved, table.raw(name))} they "
        "were read as 19xx, since 20xx would be too late."
    )
    return Moments(np.where(moved, read.century_before, read.values), True)
