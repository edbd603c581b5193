"""Recognise values that stand for "unknown" but would be read as ordinary numbers or dates.

A value is suspect only if it is spelled like a code and also stands apart from the rest of its column.
Such a value is the smallest or the largest, so an ordinary column is cleared by looking at its two ends.
"""

import re
from collections.abc import Mapping
from datetime import date

import numpy as np

from centerwise._runtime.arrays import Flags, Floats, Ints

_NINES = re.compile(r"9+|99+\.9+")
# Registries put "not done" and "refused" just below the nines: 98, 997, 888, 77.
_NEAR_NINES = re.compile(r"9+[5-8]|8{2,}|7{2,}|6{3,}|9\.9+|99+\.9*8|88+\.8+|9{3,}0")
_UNKNOWN_WORDS = re.compile(
    r"\?+|unk|ukn|n/?k|n/a|dk|(.*\W)?(unknown|missing)(\W.*)?|refused|declined|no (data|answer|information)"
    r"|un(specified|determined|available|recorded|reported)|(do not|don.?t) know"
    r"|not (known|reported|recorded|available|stated|specified|collected|done|assessed|measured|tested"
    r"|answered|documented|evaluated|applicable)(\W.*)?"
)
# "Died, cause unknown" is a death: it is the cause that is unknown, and not the status.
_KNOWN_OUTCOME = re.compile(r"\b(causes?|died|dead|death|alive|relapsed?|failure|failed)\b")

# How many of a column's outermost values show how quickly it thins out.
_TAIL = 20
# A tail that thins out at that pace would reach a code about once in exp(_SURPRISE) columns.
_SURPRISE = 7.0


def _day(year: int, month: int, day: int) -> int:
    return (date(year, month, day) - date(1970, 1, 1)).days


# Day zero of Excel, SAS, Stata and Unix, and the last days that some databases can store.
_SYSTEM_DAYS = {
    _day(1899, 12, 30),
    _day(1900, 1, 2),
    _day(1959, 12, 31),
    _day(1960, 1, 1),
    _day(1969, 12, 31),
    _day(1970, 1, 1),
    _day(2079, 6, 6),
    _day(2099, 9, 9),
}
_YEAR_ENDS = {
    _day(year, month, day)
    for year in (*range(1800, 1912), *range(2049, 2251))
    for month, day in ((1, 1), (12, 31))
}
_PLACEHOLDER_DAYS = _SYSTEM_DAYS | _YEAR_ENDS
# Anonymised data are often shifted by a century or two, so only days beyond these cannot be meant.
_EARLIEST, _LATEST = _day(1800, 1, 1), _day(2250, 12, 31)


def means_unknown(value: object, label: str | None = None) -> bool:
    """Whether a status value is a code for "unknown". Its label, if it has one, decides."""
    text = str(label or value).strip().lower()
    try:
        number = float(text)
    except ValueError:
        words = re.sub(r"^-?\d+\s*[-=:.)]?\s*", "", text.replace("_", " "))
        if _KNOWN_OUTCOME.search(words) and not re.search(r"\b(if|whether|or)\b", words):
            return False
        return words == "u" or bool(_UNKNOWN_WORDS.fullmatch(words))
    return _is_nines(number) or _is_near_nines(number) or number in (-1, -7, -8)


def likely_codes(values: Floats, value_labels: Mapping[float, str]) -> list[float]:
    """The values that look like codes for "unknown" and stand apart from the rest. NaN is missing."""
    low, high = _ends(values)
    if not low < high or not (value_labels or _spelled_as_code(low) or _spelled_as_code(high)):
        return []
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    labelled = np.isin(distinct, list(value_labels))
    if labelled.all():
        # These are categories, and "Unknown" is one of them.
        return []
    found = [float(v) for v in distinct[labelled] if means_unknown(v, value_labels[v])]
    for search in (_high_codes, _low_codes):
        rest = ~np.isin(distinct, found)
        found += search(distinct[rest], counts[rest], labelled[rest])
    return sorted(found)


def placeholder_dates(days: Floats) -> Flags:
    """Mark stand-ins such as 1900-01-01 and 9999-12-31 that lie far from the other days since 1970."""
    if not any(_could_be_placeholder(end) for end in _ends(days)):
        return np.zeros(len(days), dtype=bool)
    whole = np.floor(days)
    distinct = np.unique(whole[np.isfinite(whole)])
    possible = distinct[(distinct >= _EARLIEST) & (distinct <= _LATEST)]
    ordinary = possible[~np.isin(possible, list(_PLACEHOLDER_DAYS))]
    marked: Flags = (whole < _EARLIEST) | (whole > _LATEST)
    if not len(ordinary):
        return marked
    marked |= np.isin(whole, _far_end(possible, ordinary[-1]))
    marked |= np.isin(-whole, _far_end(-possible[::-1], -ordinary[0]))
    return marked


def _ends(values: Floats) -> tuple[float, float]:
    if not len(values):
        return np.nan, np.nan
    return float(np.fmin.reduce(values)), float(np.fmax.reduce(values))


def _digits(value: float) -> str:
    # Seven digits undo the noise of single precision, in which 999.9 is 999.90002.
    return f"{abs(value):.0f}" if float(value).is_integer() else f"{abs(value):.7g}"


def _is_nines(value: float) -> bool:
    return bool(_NINES.fullmatch(_digits(value)))


def _is_near_nines(value: float) -> bool:
    return bool(_NEAR_NINES.fullmatch(_digits(value)))


def _spelled_as_code(value: float) -> bool:
    return _is_nines(value) or _is_near_nines(value) or value in (-1, -2, -3, -4, -7, -8)


def _high_codes(distinct: Floats, counts: Ints, labelled: Flags) -> list[float]:
    """The longest run of codes at the top of an ascending column that stands apart from what is below."""
    found: list[float] = []
    for cut in range(len(distinct) - 1, 0, -1):
        code, run = distinct[cut], distinct[cut:]
        beside_nines = any(_is_nines(other) and other < 1.5 * code for other in run)
        if code <= 0 or not (labelled[cut] or _is_near_nines(code) or _is_nines(code) or code in (7, 8)):
            break
        # A lone 88 or 98 is often a measurement, so it has to be much further out.
        if not (labelled[cut] or beside_nines) and (code in (7, 8) or distinct[cut - 1] > code / 3):
            continue
        rows = int(counts[cut:][run < 1.5 * code].sum())
        if code <= 9 and not labelled[cut] and not _digit_could_be_code(rows, distinct[:cut]):
            continue
        if _stands_apart(code, rows, distinct[:cut], counts[:cut]):
            found = run.tolist()
    return found


def _low_codes(distinct: Floats, counts: Ints, labelled: Flags) -> list[float]:
    cut = int(np.searchsorted(distinct, 0))
    only_codes = all(labelled[k] or _spelled_as_code(distinct[k]) for k in range(cut))
    if 0 < cut < len(distinct) and only_codes and _negatives_are_codes(distinct, counts, cut):
        return [float(value) for value in distinct[:cut]]
    # The column has real negative values, so a code must lie well below them.
    mirrored = _high_codes(-distinct[::-1], counts[::-1], labelled[::-1])
    return [-value for value in mirrored if value > 4]


def _negatives_are_codes(distinct: Floats, counts: Ints, cut: int) -> bool:
    """Whether the first `cut` values, which are the only negative ones, are foreign to the column."""
    if distinct[-1] == -distinct[0]:
        # A scale such as -1, 0, 1 is balanced, unless its negative end is rare.
        return distinct.tolist() == [-1, 0, 1] and bool(counts[0] < 0.15 * counts.sum())
    if counts[cut:].sum() < 2 * _TAIL:
        return bool(distinct[cut - 1] <= -9)
    if distinct[cut - 1] <= -7 or distinct[cut] > 0:
        return True
    if cut > 1 or distinct[0] != -1:
        return False
    # Whole numbers that thin out towards zero may well go on to -1.
    piled_up = counts[0] > 2 * counts[1] + 2
    starts_at_zero = counts[1] >= counts[2] and counts[1] > max(3 * counts[0], 0.1 * counts.sum())
    return bool(piled_up or starts_at_zero or (distinct % 1 != 0).any())


def _digit_could_be_code(rows: int, rest: Floats) -> bool:
    """A 9 is a code on a short scale such as 0/1 or 1 to 5, or when it repeats far above decimals."""
    if (rest % 1 != 0).any():
        return bool(rows >= 3 and rest[-1] < 4.5)
    steps = np.diff(rest)
    return bool(rest[-1] <= 1 or (steps == 1).sum() > (steps > 1).sum())


def _stands_apart(code: float, rows: int, distinct: Floats, counts: Ints) -> bool:
    """Whether `rows` values at `code` are too far above the rest to be its tail."""
    highest = distinct[-1]
    gap = code - highest
    if gap < max(3, 0.11 * code) or (rows < 3 and gap < 0.25 * code):
        return False
    # Doses such as 10, 50 and 99 have gaps of their own.
    if 1 < len(distinct) <= _TAIL and gap <= np.diff(distinct).max():
        return False
    # The longer the code, the less likely that a measurement hits it by chance.
    if highest < code / 8 or (code > 900 and highest < 0.4 * code):
        return True
    size = int(np.clip(counts.sum() // 4, 2, _TAIL))
    tail = np.repeat(distinct[-size:], np.minimum(counts[-size:], size))[-size:]
    # On a log scale even a skewed laboratory value thins out at a steady pace.
    shift = 1 - min(distinct[0], 0)
    logs = np.log(tail + shift)
    pace = max(float(np.mean(logs - logs[0])), 0.02)
    return bool(rows * (np.log(code + shift) - logs[-1]) / pace > _SURPRISE)


def _could_be_placeholder(day: float) -> bool:
    return bool(np.isfinite(day)) and (day < _EARLIEST or day > _LATEST or day // 1 in _PLACEHOLDER_DAYS)


def _far_end(days: Floats, last_ordinary: float) -> Floats:
    """Those of the ascending days that lie beyond the ordinary ones, after a long gap."""
    for cut in range(int(np.searchsorted(days, last_ordinary)) + 1, len(days)):
        steps = np.diff(days[max(cut - _TAIL, 0) : cut])
        usual = float(steps.mean()) if len(steps) else np.inf
        # Birth dates thin out slowly, so the gap is measured against those before it.
        if days[cut] - days[cut - 1] > np.clip(30 * usual, 5 * 365, 25 * 365):
            return days[cut:]
    return days[:0]
