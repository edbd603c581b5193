"""Dates that statistical programs store as numbers, marked only by a display format."""

import re

import numpy as np
import polars as pl

from centerwise._inputs.formats.source import UnusableColumn

_DAY = 86_400
# Each program's day 0, in days from 1970.
_SAS_AND_STATA_ORIGIN, _SPSS_ORIGIN = -3653, -141_428
# Far past the year 9999, yet safe to cast, so that wild values are refused as impossible dates.
_FARTHEST_DAY = 5_000_000

_SAS_MOMENT = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|(E|B|IS)8601(D[TNXZ]|LX)|NLDATM[A-Z]*"
    r"|[A-Z]{3}DFDT"
)
_SAS_DATE = re.compile(
    r"DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(E|B|IS)8601DA|JULDAY|JULIAN|PDJUL[GI]"
    r"|MONNAME|MONTH|MONYY|QTRR?|WEEKDAT[EX]|WEEKDAY|(YY)?WEEK[UVW]|WORDDAT[EX]|YEAR|YYMON|YYQZ|NLDATE[A-Z]*"
    r"|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|HDATE|HEBDATE|MINGUO|NENGO"
)
_SAS_CLOCK = re.compile(r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(E|B|IS)8601(T[MXZ]|LZ)|NLTIM(E|AP)")
_SPSS_DATES = {"DATE", "ADATE", "EDATE", "JDATE", "SDATE", "QYR", "MOYR", "WKYR"}
_STATA_PERIODS = {"w": "weeks", "m": "months", "q": "quarters", "h": "half-years", "b": "business days"}
# The months that began just after a leap second, which Stata's %tC counts.
_LEAPS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07 "
    "1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 "
    "2012-07 2015-07 2017-01"
)


def dates(days: pl.Series) -> pl.Series:
    """From days since 1970."""
    days = days.cast(pl.Float64).fill_nan(None).clip(-_FARTHEST_DAY, _FARTHEST_DAY)
    return days.floor().cast(pl.Int32).cast(pl.Date)


def moments(seconds: pl.Series) -> pl.Series:
    """From seconds since 1970."""
    return _microseconds(seconds).cast(pl.Datetime("us"))


def durations(seconds: pl.Series) -> pl.Series:
    if (seconds.cast(pl.Float64).fill_nan(None).abs() > _FARTHEST_DAY * _DAY).any():
        raise UnusableColumn("has infinite or impossibly long durations", "Correct or empty those cells.")
    return _microseconds(seconds).cast(pl.Duration("us"))


def _microseconds(seconds: pl.Series) -> pl.Series:
    seconds = seconds.cast(pl.Float64).fill_nan(None).clip(-_FARTHEST_DAY * _DAY, _FARTHEST_DAY * _DAY)
    return (seconds * 1e6).round().cast(pl.Int64)


def format_name(display: str) -> str:
    """A SAS or SPSS format without its width: DATE9. is DATE."""
    return re.sub(r"\d*(\.\d*)?$", "", display.strip().upper())


def is_sas_time_format(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in (_SAS_MOMENT, _SAS_DATE, _SAS_CLOCK))


def by_format(values: pl.Series, kind: str, display: str) -> pl.Series:
    """The column as dates if its format says so, and otherwise as it is."""
    if not values.dtype.is_numeric():
        return values
    if kind == "dta":
        return _from_stata(values, display)
    return _from_spss(values, display) if kind == "sav" else _from_sas(values, display)


def _from_stata(values: pl.Series, display: str) -> pl.Series:
    found = re.match(r"%-?(?:t(.)|d)", display)
    if found is None:
        return values
    unit = found[1] or "d"
    if unit == "d":
        return dates(values + _SAS_AND_STATA_ORIGIN)
    if unit in "cC":
        seconds = values / 1000 + _SAS_AND_STATA_ORIGIN * _DAY
        return moments(_without_leaps(seconds) if unit == "C" else seconds)
    if unit in _STATA_PERIODS:
        raise UnusableColumn(
            f"has the Stata format {display}, which counts {_STATA_PERIODS[unit]} and not calendar days",
            f"Convert it in Stata with dof{unit}() and format it %td; or, to use the count, format it %9.0g.",
        )
    return values  # %ty is the year itself, and %tg a plain number


def _without_leaps(seconds: pl.Series) -> pl.Series:
    leaps = np.array(_LEAPS.split(), dtype="datetime64[s]").astype(np.int64)
    on_stata_clock = leaps + np.arange(1, len(leaps) + 1)
    return seconds - pl.Series(np.searchsorted(on_stata_clock, seconds.to_numpy(), side="right"))


def _from_sas(values: pl.Series, display: str) -> pl.Series:
    name = format_name(display)
    if _SAS_MOMENT.fullmatch(name):
        return moments(values + _SAS_AND_STATA_ORIGIN * _DAY)
    if _SAS_DATE.fullmatch(name):
        return dates(values + _SAS_AND_STATA_ORIGIN)
    if _SAS_CLOCK.fullmatch(name):
        raise _clock_time("SAS", display)
    return values


def _from_spss(values: pl.Series, display: str) -> pl.Series:
    name = format_name(display)
    if name in ("DATETIME", "YMDHMS"):
        return moments(values + _SPSS_ORIGIN * _DAY)
    if name in _SPSS_DATES:
        return dates(values // _DAY + _SPSS_ORIGIN)
    if name == "DTIME":
        return durations(values)
    if name in ("TIME", "MTIME"):
        raise _clock_time("SPSS", display)
    return values


def _clock_time(program: str, display: str) -> UnusableColumn:
    return UnusableColumn(
        f"has the {program} format {display}, a clock time with no date",
        "Join it to its date; or, if it is a length of time, store it as a number of days.",
    )
