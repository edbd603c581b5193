"""Guess which columns are the center, the outcome, its time and the risk factors."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from centerwise._inputs.labels import match_key
from centerwise._inputs.survey import names
from centerwise._inputs.survey.columns import DATE, NUMBER, TEXT, UNCLEAR_DATE, Column

_MOST_COVARIATES = 8
# Suggested covariates may together cost this share of the rows.
_MOST_LOST = 0.1


@dataclass(frozen=True)
class Pair:
    """A 0/1 column, and the time to that event."""

    event: Column
    time: Column


@dataclass(frozen=True)
class Guess:
    center: Column | None
    event: Column | None
    length: Column | None
    entry: Column | None
    exit: Column | None
    start: Column | None
    id: Column | None
    parameter: Column | None  # CDISC stacks several outcomes, and this column tells them apart
    pairs: list[Pair]
    covariates: list[Column]

    def role_names(self) -> set[str]:
        single = (self.center, self.event, self.length, self.entry, self.exit, self.start, self.id)
        paired = [column for pair in self.pairs for column in (pair.event, pair.time)]
        return {column.name for column in (*single, self.parameter, *paired) if column}


def guess_roles(columns: list[Column]) -> Guess:
    columns = [column for column in columns if not column.refusal]
    center = _best(filter(_could_be_center, columns), names.center_rank)
    others = [column for column in columns if column is not center]
    pairs = find_pairs(others)
    event = _best((column for column in others if column.could_be_status), names.event_rank)
    if event is None and pairs:
        event = pairs[0].event
    length = next((pair.time for pair in pairs if pair.event is event), None)
    if length is None:
        # The time to some other event is not this one's follow-up.
        taken = {pair.time.name for pair in pairs} | {event.name if event else ""}
        length = _best((c for c in others if c.name not in taken and _could_be_length(c)), names.length_rank)
    entry, exit = _find_dates(others)
    start = next((c for c in others if names.is_start(c.name) and length and _precedes(c, length)), None)
    patient = max((c for c in others if names.is_id(c.name)), key=lambda c: c.distinct, default=None)
    parameter = next((c for c in others if c.name.upper() == "PARAMCD" and c.distinct > 1), None)
    used = {c.name for c in (event, length, entry, exit, start) if c} | {pair.event.name for pair in pairs}
    covariates = _defensible([column for column in others if column.name not in used], center)
    return Guess(center, event, length, entry, exit, start, patient, parameter, pairs, covariates)


def _best(columns: Iterable[Column], rank: Callable[[str], int | None]) -> Column | None:
    ranked = [(place, column) for column in columns if (place := rank(column.name)) is not None]
    return min(ranked, key=lambda item: item[0])[1] if ranked else None


def _could_be_center(column: Column) -> bool:
    if column.kind in (DATE, UNCLEAR_DATE) or (column.kind == NUMBER and not column.is_whole):
        return False
    return 1 < column.distinct <= max(len(column.values) / 2, 2)


def _could_be_length(column: Column) -> bool:
    if column.kind != NUMBER or column.is_day_number or not len(points := column.known_points):
        return False
    calendar_years = points.min() > 1900 and points.max() < 2100
    return len(points) > 2 and not calendar_years


def _is_indicator(column: Column) -> bool:
    if not column.could_be_status:
        return False
    unknown = column.unknown_statuses()
    seen = {match_key(value) for value in column.values.values if value not in unknown}
    return seen in ({0, 1}, {"no", "yes"})


def find_pairs(columns: list[Column]) -> list[Pair]:
    """Event and time columns whose names are about the same thing, such as rel and intxrel."""
    times: dict[str, Column] = {}
    for column in columns:
        if (names.is_length(column.name) or names.is_later(column.name)) and _could_be_length(column):
            times.setdefault(names.subject(column.name), column)
    times.pop("", None)
    return [
        Pair(column, times[names.subject(column.name)])
        for column in columns
        if names.subject(column.name) in times and _is_indicator(column)
    ]


def _precedes(first: Column, second: Column) -> bool:
    """Whether one column is nearly always at or before the other."""
    gaps = (second.numbers() - first.numbers())[~first.placeholders() & ~second.placeholders()]
    return bool((gaps >= -1).sum() > 9 * (gaps < -1).sum())


def _find_dates(columns: list[Column]) -> tuple[Column | None, Column | None]:
    dates = [c for c in columns if c.kind in (DATE, UNCLEAR_DATE) or c.is_day_number]
    entries = [column for column in dates if names.is_entry(column.name)]
    # Every patient has an entry, whereas a later transplant happens only to some.
    entry = min(entries, key=lambda column: int(column.values.missing.sum()), default=None)
    if entry is None:
        return None, None
    later = [
        column
        for column in dates
        if column.is_day_number == entry.is_day_number
        and (UNCLEAR_DATE in (entry.kind, column.kind) or _precedes(entry, column))
    ]
    return entry, _best(later, names.exit_rank)


def _defensible(columns: list[Column], center: Column | None) -> list[Column]:
    """Familiar risk factors that are known at entry, and that will not cost many rows."""
    chosen: dict[str, Column] = {}
    lost = np.zeros(len(columns[0].values) if columns else 0, dtype=bool)
    for column in columns:
        if not names.is_known_at_entry(column.name) or names.risk_factor(column.name) in chosen:
            continue
        if not _could_be_covariate(column) or (center and _constant_within(column, center)):
            continue
        if (lost | column.unknown()).mean() <= _MOST_LOST:
            lost |= column.unknown()
            chosen[names.risk_factor(column.name)] = column
    return list(chosen.values())[:_MOST_COVARIATES]


def _could_be_covariate(column: Column) -> bool:
    if "`" in column.name:
        return False
    if column.kind == NUMBER:
        points = column.known_points
        return len(points) > 1 and points.max() < 1900 and not np.isinf(column.points).any()
    return column.kind == TEXT and 1 < column.distinct <= 10


def _constant_within(column: Column, center: Column) -> bool:
    one_each = np.zeros(center.distinct + 1, dtype=np.int64)
    one_each[center.values.codes] = column.values.codes
    return bool((one_each[center.values.codes] == column.values.codes).all())
