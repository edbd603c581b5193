"""Dates and durations as people type them. Dates become days since 1970-01-01."""

import datetime
import re

import numpy as np
import pandas as pd

from centerwise._errors import InputError
from centerwise._runtime.arrays import Floats

EPOCH = datetime.datetime(1970, 1, 1)
DAY_FIRST, MONTH_FIRST = "day first", "month first"
ORDERS = (DAY_FIRST, MONTH_FIRST)

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: k + 1 for k, name in enumerate(_MONTH_NAMES.split()) for size in (3, 4, 9)}
_CLOCK = (
    r"(?:(?:,? +|[t:_])(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|[-+]\d\d(?::?\d\d)?)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_PATTERNS = [
    re.compile(pattern + _CLOCK, re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]{3,9})[-/.](?P<day>\d\d?)",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        _WEEKDAY + r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<month>[a-z]{3,9})[.,]?[-/ ]?" + _YEAR,
        _WEEKDAY + r"(?P<month>[a-z]{3,9})\.?[-/ ]?(?P<day>\d\d?)(?:st|nd|rd|th)?,?[-/ ]" + _YEAR,
        r"(?P<one>\d\d?)[-/.] ?(?P<two>\d\d?)[-/.] ?" + _YEAR,
    )
]
_DURATION = re.compile(r"(-?\d+(?:\.\d+)?) ?(?:days?|d),?(?: \+?(\d\d?):(\d\d):(\d\d(?:\.\d+)?))?", re.ASCII)


def _days(moment: datetime.datetime) -> float:
    return (moment.replace(tzinfo=None) - EPOCH) / datetime.timedelta(days=1)


def parse_date(text: str, order: str, date_format: str | None = None, centuries_back: int = 0) -> float:
    """NaN if the text is not a date. A time zone is ignored: the local calendar day counts.

    Two-digit years are 1969 to 2068, or `centuries_back` before that.
    """
    if date_format:
        try:
            moment = datetime.datetime.strptime(text, date_format)
            back = 100 * centuries_back if "%y" in date_format else 0
            return _days(moment.replace(year=moment.year - back))
        except (ValueError, re.error):
            pass  # ISO dates in another column need no format
    patterns = _PATTERNS[:-1] if date_format else _PATTERNS
    found = next((match for pattern in patterns if (match := pattern.fullmatch(text.lower()))), None)
    if found is None:
        return np.nan
    parts = found.groupdict()
    if "one" in parts:
        day, month = (parts["one"], parts["two"]) if order == DAY_FIRST else (parts["two"], parts["one"])
    else:
        day, month = parts["day"], parts["month"]
    year, hour = int(parts["year"]), int(parts["hour"] or 0)
    if len(parts["year"]) == 2:
        year += (1900 if year >= 69 else 2000) - 100 * centuries_back
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    try:
        number = int(month) if month.isdigit() else _MONTHS.get(month, 0)
        moment = datetime.datetime(year, number, int(day), hour, int(parts["minute"] or 0))
    except ValueError:
        return np.nan
    return _days(moment) + float(parts["second"] or 0) / 86_400


def today() -> float:
    return _days(datetime.datetime.now())


def read_day(name: str, value: object) -> float:
    """A date that the user gave as an option."""
    readings = [parse_date(str(value).strip(), order) for order in ORDERS]
    if len(found := {day for day in readings if np.isfinite(day)}) != 1:
        raise InputError(f"{name} must be a date written like 2026-12-31, not {value!r}.")
    return found.pop()


def parse_duration(text: str) -> float:
    """'12 days' or '12 days 06:00:00' in days; NaN otherwise."""
    found = _DURATION.fullmatch(text.lower())
    if found is None:
        return np.nan
    days, hours, minutes, seconds = (float(part or 0) for part in found.groups())
    return days + hours / 24 + minutes / 1440 + seconds / 86_400


def are_packed_dates(values: Floats) -> bool:
    """Whether numbers are all dates like 20261220, which would be nonsense on a number line."""
    present = values[~np.isnan(values)]
    if not len(present) or present.min() < 19000101 or present.max() > 20991231 or (present % 1).any():
        return False
    return all(np.isfinite(parse_date(f"{value:.0f}", DAY_FIRST)) for value in np.unique(present))


def as_timestamps(days: Floats) -> pd.DatetimeIndex:
    seconds = np.where(np.isnan(days), np.iinfo(np.int64).min, np.round(days * 86_400))
    return pd.DatetimeIndex(seconds.astype(np.int64).astype("datetime64[s]")).as_unit("us")
