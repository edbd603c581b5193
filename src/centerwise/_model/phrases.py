"""Numbers and options in words that several measures and writers share."""

import math
import re
from functools import lru_cache
from typing import Any

from centerwise._inputs.labels import label_text
from centerwise._model import facts
from centerwise._model.facts import Facts

YEARS = ("entry_year", "calendar_year")
UNKNOWN_UNIT = "time units"
_NULLS = {
    "theoretical": "chance alone",
    "empirical": "the spread among centers of like size (a grouped empirical null)",
    "individualized": "the usual spread at its size (an individualized empirical null)",
    "overdispersed": "chance plus the usual spread (additive overdispersion)",
}
_MULTIPLICITIES = {
    "none": "",
    "fdr": ", controlling the false discovery rate (Benjamini–Hochberg)",
    "bonferroni": ", with Bonferroni's correction",
}
_LARGE_LOSS = 0.05


def rounded(size: float) -> str:
    if size >= 10:
        return f"{size:,.0f}"
    return f"{size:.1f}" if size >= 0.1 else f"{size:.2f}"


def percent(share: float) -> str:
    if math.isnan(share):
        return "–"
    return f"{share:.1%}" if 0 < share < 0.1 or 0.99 < share < 1 else f"{share:.0%}"


def whole(count: float) -> str:
    return "–" if math.isnan(count) else f"{count:,.0f}"


def p_value(p: float) -> str:
    return "<0.001" if p < 1e-3 else f"{p:.3f}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def joined(words: list[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def center_title(label: Any) -> str:
    text = label_text(label)
    return f"Center {text}" if text.isdigit() else text


def time_unit(known: Facts) -> str:
    """Never guessed from the values: only from dates, the user, or a column that names it."""
    return known[facts.TIME_UNIT] or _unit_in(str(known[facts.COHORT].get("time")).casefold())


@lru_cache
def _unit_in(column: str) -> str:
    named = re.search(r"(?<![a-z])(hour|day|week|month|year)s?(?![a-z])", column)
    return f"{named[1]}s" if named else UNKNOWN_UNIT


def duration(time: float, known: Facts) -> str:
    unit = time_unit(known)
    return f"{time:g} {unit.removesuffix('s') if time == 1 else unit}"


def readable(known: Facts, column: str, level: object = None) -> str:
    """A column's or a level's name under the profile's `labels`."""
    labels = known.get(facts.LABELS) or {}
    if not isinstance(labels, dict):  # withheld
        labels = {}
    if level is None:
        return str(labels.get(column, column))
    return str(labels.get(f"{column}[{label_text(level)}]", label_text(level)))


def rule(known: Facts) -> str:
    null, allowance = _NULLS[str(known[facts.NULL])], _MULTIPLICITIES[str(known[facts.MULTIPLICITY])]
    return (
        f"each center is tested against {null} at the {100 * (1 - known[facts.LEVEL]):.3g}% level{allowance}"
    )


def loss(known: Facts) -> str:
    """Empty unless over 5% of the rows were lost to missing values."""
    incomplete, analysed = known[facts.DROPPED_ROWS], known[facts.ROWS]
    if isinstance(incomplete, str) or isinstance(analysed, str):
        return ""
    rows = incomplete + analysed
    if incomplete <= _LARGE_LOSS * rows:
        return ""
    return (
        f"{incomplete / rows:.0%} of the rows ({incomplete:,} of {rows:,}) were left out for missing "
        "values, so these results may not hold for all patients."
    )
