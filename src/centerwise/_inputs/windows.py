"""Keep only part of each row's follow-up: after a landmark, or within a calendar period."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from centerwise._errors import InputError
from centerwise._inputs.course import Course
from centerwise._runtime.arrays import Flags, Floats, Ints
from centerwise._runtime.options import number

_FROM_THE_START = -1.0


def after_landmark(course: Course, landmark: Any, patient: Ints | None, whole: bool = True) -> Course:
    """`patient` tells whose each row is, where patients have several."""
    time = number("landmark", landmark)
    if time < 0:
        raise InputError(f"landmark must not be negative, and is {time:g}.")
    early = course.stop <= time * (1 + course.tie)
    outside = course.outside | early
    if patient is not None:
        outside |= np.isin(patient, patient[early & (course.status > 0)])
    if whole and outside.all():
        raise InputError(f"Nobody is still followed and free of events after the landmark of {time:g}.")
    start = None if course.start is None else np.maximum(course.start - time, 0)
    if start is not None and patient is None and not (start[~outside] != 0).any():
        start = None
    calendar = course.calendar and replace(course.calendar, landmark=time)
    return replace(course, stop=course.stop - time, start=start, outside=outside, calendar=calendar)


@dataclass(frozen=True)
class CalendarScale:
    """Places calendar days on each row's own scale of follow-up."""

    origins: Floats
    scale: float
    # A day's events fall in (day + shift - 1, day + shift]. None: the calendar has no days.
    shift: float | None

    @classmethod
    def of(cls, course: Course) -> "CalendarScale":
        assert course.calendar is not None
        calendar, shift = course.calendar, None
        whole = not (calendar.entry % 1 > 0).any()
        if calendar.dated:
            # With times of day, a day runs from its midnight to just before the next.
            shift = 0.0 if whole else 1 - 1e-6
        elif whole and not (course.stop % 1 > 0).any():
            shift = 0.0
        return cls(calendar.origins(), calendar.scale(), shift)

    def bounds(self, first: Any, last: Any, rows: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """Each row's times after which, and up to which, it is between two calendar times."""
        if self.shift is None:
            first = first - 1e-6 * (last - first)
        else:
            first, last = first + self.shift - 1, last + self.shift
        return (first - self.origins[rows]) / self.scale, (last - self.origins[rows]) / self.scale


def within_period(course: Course, period: list[Any], whole: bool = True) -> Course:
    if course.calendar is None:
        raise InputError("period is in calendar time, so it needs each row's entry: entry=..., or --entry.")
    if len(period) != 2:
        raise InputError("period takes its first and last day, such as 2022-01-01,2023-12-31.")
    first, last = (course.calendar.read("Each end of period", end) for end in period)
    if first > last:
        raise InputError(f"period begins on {period[0]}, which is after its end on {period[1]}.")
    after, until = CalendarScale.of(course).bounds(first, last)
    tolerance = course.tie * np.nanmax(np.abs(course.stop), initial=0)
    start = np.where(after < -tolerance, _FROM_THE_START, np.maximum(after, 0))
    if course.start is not None:
        start = np.maximum(start, course.start)
    stop = np.minimum(course.stop, np.maximum(until, 0))
    outside: Flags = course.outside | (until < -tolerance) | (stop <= start + tolerance)
    if whole and outside.all():
        raise InputError(f"Nobody is at risk in the period from {period[0]} to {period[1]}. {_span(course)}")
    status = np.where(course.stop > until + tolerance, np.minimum(course.status, 0), course.status)
    late = course.start is not None or bool((start[~outside] >= 0).any())
    return replace(course, status=status, stop=stop, start=start if late else None, outside=outside)


def _span(course: Course) -> str:
    assert course.calendar is not None
    origins = course.calendar.origins()
    ends = np.nanmin(origins), np.nanmax(origins + course.stop * course.calendar.scale())
    first, last = (np.datetime64(int(end), "D") if course.calendar.dated else f"{end:g}" for end in ends)
    return f"Follow-up runs from {first} to {last}."
