"""What happened to each row and when: one status and one time, from any arrangement of columns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from centerwise._errors import InputError
from centerwise._inputs.calendar import Calendar
from centerwise._inputs.labels import match_key
from centerwise._inputs.roles import Roles
from centerwise._inputs.status import read_status
from centerwise._inputs.table import Table
from centerwise._inputs.times import TimeColumns
from centerwise._runtime.arrays import Flags, Floats, Ints
from centerwise._runtime.messages import listing, warn

# A cause is "left behind" when its follow-up ends this much sooner than the row's, in this share of rows.
_MUCH_SOONER, _MANY_ROWS = 0.1, 0.05


@dataclass(frozen=True)
class Course:
    """Status is -1 for missing, 0 for censored, and k for the kth cause. NaN is a missing time.

    A negative start is a row that is at risk from time 0, inclusive.
    """

    status: Ints
    stop: Floats
    start: Floats | None
    calendar: Calendar | None
    unit: str | None
    exit_dates: bool
    tie: float
    outside: Flags  # rows with no follow-up in the window that was asked for
    missing: dict[str, Flags]  # by column


def read_statuses(table: Table, roles: Roles, absent_ok: bool) -> tuple[list[Ints], tuple[Any, ...]]:
    """The codes of each event column, and the causes."""
    if isinstance(roles.event, str):
        status, causes = read_status(table, roles.event, roles.causes, roles.censored, absent_ok)
        return [status], causes
    if roles.causes and list(map(match_key, roles.causes)) != list(map(match_key, roles.event)):
        raise InputError(
            f"With a list of event columns each is 0/1 and names its own cause ({listing(roles.event)}), so "
            "leave out causes (--causes)."
        )
    return [read_status(table, name, [], roles.censored, absent_ok)[0] for name in roles.event], tuple(
        roles.event
    )


def join(table: Table, roles: Roles, statuses: list[Ints], times: TimeColumns) -> Course:
    missing = {name: status < 0 for name, status in zip(roles.events, statuses, strict=True)}
    if len(statuses) == 1:
        status, stop = statuses[0], times.stops[0]
        missing |= {name: np.isnan(stop) for name in roles.times}
    else:
        status, stop, lacking = _first_event(table, roles, np.array(statuses), times)
        missing |= lacking
    entry = None if times.calendar is None else times.calendar.entry
    for name, values in ((roles.start, times.start), (roles.entry, entry)):
        if name is not None and values is not None:
            missing[name] = np.isnan(values)
    if roles.start is not None and times.start is not None:
        empty = times.start >= stop - times.tie * np.nanmax(stop, initial=0)
        if empty.any():
            fix = "A row is at risk after its start, up to its time; correct or remove those rows."
            table.refuse(roles.start, f"is not before {roles.times[0]!r}", empty, table.raw(roles.start), fix)
    outside = np.zeros(len(stop), dtype=bool)
    course = Course(
        status, stop, times.start, times.calendar, times.unit, times.exit_dates, times.tie, outside, missing
    )
    return course if roles.closing is None else _closed(table, roles, course)


def _first_event(
    table: Table, roles: Roles, statuses: Ints, times: TimeColumns
) -> tuple[Ints, Floats, dict[str, Flags]]:
    """The earliest event counts, and a tie goes to the first listed. `statuses` is (causes, rows)."""
    stops, happened = np.broadcast_to(np.array(times.stops), statuses.shape), statuses > 0
    event_times = np.where(happened, stops, np.inf)
    earliest, latest = event_times.min(axis=0), np.fmax.reduce(stops)
    tolerance = times.tie * np.nanmax(latest, initial=0)
    any_event = happened.any(axis=0)
    first = np.argmax(happened & ~(event_times > earliest + tolerance), axis=0)
    status = np.where(any_event, first + 1, 0).astype(np.int16)
    # Dropping such a row only where it has no other event would keep the events and lose the rest.
    status[(statuses < 0).any(axis=0)] = -1
    stop = np.where(any_event, earliest, latest)
    for name, own in zip(roles.events, stops, strict=True):
        sooner = (status == 0) & (own < (1 - _MUCH_SOONER) * stop)
        if sooner.sum() > _MANY_ROWS * np.sum(status == 0):
            warn(
                f"{table.label}: follow-up for {name!r} ends well before the other times in "
                f"{table.where(sooner)} without an event. It was taken not to have happened up to the "
                "latest time."
            )
    lacking: dict[str, Flags] = {}
    for k, own in enumerate(stops if roles.times else ()):
        name = roles.times[k % len(roles.times)]
        lacking[name] = lacking.get(name, False) | (
            np.isnan(stop) & np.isnan(own) & (happened[k] | ~any_event)
        )
    return status, stop, lacking


def _closed(table: Table, roles: Roles, course: Course) -> Course:
    """Censor at the data's cut-off: later exits, and empty ones without an event."""
    calendar = course.calendar
    if calendar is None:
        raise InputError("closing is a calendar time, so it needs each row's entry: entry=..., or --entry.")
    closing, scale, entry = calendar.read("closing", roles.closing), calendar.scale(), calendar.entry
    undated = (course.status > 0) & np.isnan(course.stop) & ~np.isnan(entry)
    if undated.any():
        name = next(name for name in roles.times if course.missing[name][undated].any())
        fix = "An event cannot be placed at the closing date. Give its date, or remove those rows."
        table.refuse(name, "has no date for an event", undated, None, fix)
    room = (closing - entry) / scale
    tolerance = course.tie * np.nanmax(np.abs(room), initial=0)
    if calendar.dated and closing % 1 == 0:
        # The whole of the closing day counts.
        room = (closing - np.floor(entry)) / scale
        later = course.stop >= (closing + 1 - entry) / scale - tolerance
        outside = np.floor(entry) > closing
    else:
        later, outside = course.stop > room + tolerance, room < -tolerance
    stop = np.where(later | np.isnan(course.stop), np.maximum(room, 0), course.stop)
    if course.start is not None:
        outside |= course.start >= stop - tolerance
    if table.whole and outside.all():
        raise InputError(f"Every row of {table.label} enters after the closing date of {roles.closing}.")
    status = np.where(later, np.minimum(course.status, 0), course.status)
    missing = {name: rows for name, rows in course.missing.items() if name not in roles.times}
    return replace(course, status=status, stop=stop, outside=outside, missing=missing)
