"""The columns of times, as lengths of follow-up and a calendar of entry."""

import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs.calendar import EPOCHS, NAME_THE_EPOCH, Calendar, days_in, possible_epochs
from centerwise._inputs.followup import TIE
from centerwise._inputs.labels import label_text
from centerwise._inputs.missing_codes import declaring
from centerwise._inputs.moments import Moments, in_the_past, read_moments
from centerwise._inputs.roles import Roles
from centerwise._inputs.suspects import likely_codes, placeholder_dates
from centerwise._inputs.table import Table
from centerwise._runtime.arrays import Flags, Floats
from centerwise._runtime.messages import listing, warn

_SINGLE_PRECISION_TIE = 2.0**-22
_OTHER_UNIT = re.compile(r"(?<![a-z])(hour|week|month|year)s?(?![a-z])")
_LONGEST_DAYS = 10_000


@dataclass(frozen=True)
class TimeColumns:
    stops: list[Floats]  # one for each time column
    start: Floats | None
    calendar: Calendar | None
    unit: str | None
    exit_dates: bool
    tie: float


def read_time_columns(table: Table, roles: Roles) -> TimeColumns:
    lengths = list(dict.fromkeys([*roles.times, *([] if roles.start is None else [roles.start])]))
    names = lengths if roles.entry is None else [*lengths, roles.entry]
    read = dict(zip(names, read_moments(table, names), strict=True))
    for name in read:
        # With a closing date, an exit that is a placeholder means "not yet".
        open_ended = roles.closing is not None and name in roles.times
        read[name] = checked_moments(table, name, read[name], open_ended)
    calendar = None
    if roles.entry is not None:
        unknown_epoch = _recognise_day_numbers(table, read, roles.entry, lengths, roles.epoch)
        exits = [read[name].values for name in lengths if read[name].dated]
        entry = in_the_past(table, roles.entry, read[roles.entry], np.fmin.reduce(exits) if exits else None)
        calendar = Calendar(roles.entry, entry.values, entry.dated, roles.time_unit, unknown_epoch)
        for name in lengths:
            read[name] = in_the_past(table, name, read[name])
    found = {name: _length(table, name, read[name], calendar, roles.time_unit) for name in lengths}
    if not roles.times:
        return TimeColumns([np.zeros(table.rows)], None, calendar, roles.time_unit, False, TIE)
    first, stops = roles.times[0], [found[name] for name in roles.times]
    in_days = read[first].dated or table.raw(first).dtype.is_temporal()
    if calendar and calendar.dated and not in_days and roles.time_unit is None:
        calendar = replace(calendar, doubtful_days=_unlike_days(first, stops[0]))
        in_days = not calendar.doubtful_days
    return TimeColumns(
        stops=stops,
        start=None if roles.start is None else found[roles.start],
        calendar=calendar,
        unit=roles.time_unit or ("days" if in_days else None),
        exit_dates=read[first].dated,
        tie=_SINGLE_PRECISION_TIE if any(map(_is_single_precision, stops)) else TIE,
    )


def checked_moments(table: Table, name: str, read: Moments, open_ended: bool = False) -> Moments:
    """Refuse infinite times and placeholder dates. In an `open_ended` column, placeholders become missing."""
    values = read.values
    if np.isinf(values).any():
        table.refuse(name, "is infinite", np.isinf(values), values, "Give the time last seen instead.")
    if not read.dated:
        return read
    placeholder = placeholder_dates(values)
    if placeholder.any() and not open_ended:
        day = str(np.datetime64(int(np.floor(values[placeholder][0])), "D"))
        fix = (
            "If it is the exit of patients still in follow-up, give the date of the data's cut-off: "
            f"--closing, or closing=... If it means unknown: {declaring(name, day)}."
        )
        table.refuse(name, f"has a placeholder date, {day},", placeholder, None, fix)
    return replace(read, values=np.where(placeholder, np.nan, values))


def since_entry(days: Floats, entry: Floats) -> Floats:
    """Where only the entry has a time of day, count whole days, or same-day events would be negative."""
    if (entry % 1 > 0).any() and not (days % 1 > 0).any():
        entry = np.floor(entry)
    return days - entry


def _length(table: Table, name: str, read: Moments, calendar: Calendar | None, unit: str | None) -> Floats:
    if read.dated:
        if calendar is None or not calendar.dated:
            raise InputError(
                f"{table.label}: column {name!r} holds dates. Name the column of entry dates as well "
                "(entry=..., --entry), or give lengths of follow-up."
            )
        values = since_entry(read.values, calendar.entry)
        # An exit at midnight sharp, on the day of entry, is a date that lacks its time of day.
        values[(values < 0) & (read.values == np.floor(calendar.entry))] = 0
        _refuse_negative(table, name, values < 0, f"is before {calendar.column!r}", [])
        return values / days_in(unit)
    values = read.values
    if (values < 0).any():
        codes = [
            code
            for code in likely_codes(values, {}) or [float(np.nanmin(values))]
            if code < 0 and code % 1 == 0
        ]
        _refuse_negative(table, name, values < 0, "is negative", codes)
    if isinstance(table.raw(name).dtype, pl.Duration):
        return values / days_in(unit)
    table.point_out_codes(name, values)
    return values


def _refuse_negative(table: Table, name: str, negative: Flags, problem: str, codes: list[float]) -> None:
    if negative.any():
        hints = [
            f" If {label_text(code)} means unknown: {declaring(name, label_text(code))}." for code in codes
        ]
        table.refuse(
            name, problem, negative, table.raw(name), "Correct or remove those rows." + "".join(hints)
        )


def _recognise_day_numbers(
    table: Table, read: dict[str, Moments], entry: str, lengths: list[str], epoch: str | None
) -> bool:
    """Turn dates that lost their format back into dates. Returns whether their epoch is in doubt."""

    def looks_serial(name: str) -> bool:
        values = read[name].values[~np.isnan(read[name].values)]
        return bool(not read[name].dated and len(values) and values.min() > 10_000 and values.max() < 60_000)

    def as_dates(name: str, program: str) -> Floats:
        return read[name].values + (0 if read[name].dated else EPOCHS[program])

    def fits(program: str) -> bool:
        spans = np.concatenate([as_dates(name, program) - as_dates(entry, program) for name in exits])
        return not ((spans <= -1) | (spans > _LONGEST_DAYS)).any()

    exits = [name for name in lengths if read[name].dated or looks_serial(name)]
    serial = [name for name in (entry, *exits) if not read[name].dated]
    if epoch is not None:
        read.update({name: Moments(as_dates(name, epoch), True) for name in serial})
        return False
    if not serial or not lengths or lengths[0] not in exits or not (read[entry].dated or looks_serial(entry)):
        return False
    programs = list(filter(fits, possible_epochs(np.concatenate([read[name].values for name in serial]))))
    if not programs:
        return False
    if len(programs) > 1 and len(serial) <= len(exits):  # beside real dates, the epoch changes the lengths
        raise InputError(
            f"{table.label}: {listing(serial)} holds day numbers of R or of SAS. {NAME_THE_EPOCH}"
        )
    read.update({name: Moments(as_dates(name, programs[0]), True) for name in serial})
    origins = {"excel": "Excel", "sas": "SAS or Stata", "r": "R"}
    table.source.assumed["dates"] = origin = " or ".join(origins[name] for name in programs) + " day numbers"
    warn(f"{table.label}: the numbers in {listing(serial)} were read as dates ({origin}).")
    return len(programs) > 1


def _unlike_days(name: str, lengths: Floats) -> bool:
    fractional = np.mean(lengths % 1 > 0) > 0.5 and np.nanmax(lengths, initial=0) < 400
    return bool(fractional or _OTHER_UNIT.search(name.casefold()))


def _is_single_precision(values: Floats) -> bool:
    """Such times differ from the horizon in the eighth digit where they should equal it."""
    some = values[:: len(values) // 2000 + 1]
    some = some[np.abs(some) < 1e30]
    return bool(np.array_equal(some, some.astype(np.float32)) and (some * 256 % 1 > 0).any())
