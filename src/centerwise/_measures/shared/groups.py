"""Split each center's patients into groups. A *cell* is one group of one center, numbered by center first."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from centerwise._errors import InputError
from centerwise._inference.flags import Rule, Verdict, judge
from centerwise._inputs.calendar import Calendar
from centerwise._inputs.factors import MISSING_LEVEL
from centerwise._inputs.labels import Labels, label_text
from centerwise._inputs.sample import Roster
from centerwise._measures.shared.base_study import BaseStudy
from centerwise._results.ratios import Panel, judged_columns
from centerwise._results.tables import in_shared_order
from centerwise._runtime.arrays import Floats, Ints, distinct
from centerwise._runtime.memory import require_memory
from centerwise._runtime.shards import Shards

_MOST_GROUPS = 200
NOBODY = "no patients in this group"


@dataclass(frozen=True)
class Groups:
    """`codes` has each row's group."""

    labels: list[Any]
    codes: Shards[Ints]


def read_groups(study: BaseStudy, by: str) -> Groups:
    """By a column or by "entry_year". Rows that lack the value form a group, so that no total changes."""
    if by == "calendar_year" and by not in study.records.table:
        raise InputError("by='calendar_year' splits time at risk, which only smr can do. Use 'entry_year'.")
    if by == "entry_year" and by not in study.records.table:
        years = study.calendars().view(_entry_years, by)
        occurring = distinct(np.concatenate(years.map(_occurring)))
        values, codes = occurring.tolist(), years.keep(_positions, occurring)
    else:
        values, codes = study.levels(str(by))
        if all(isinstance(value, float) and value.is_integer() for value in values):
            values = [int(value) for value in values]
    if min(codes.map(np.min)) < 0:
        names = [*map(label_text, values), MISSING_LEVEL]
        values, codes = list(dict.fromkeys(names)), codes.keep(_with_missing, names)
    check_group_count(study.centers, by, len(values))
    return Groups(values, codes)


def _entry_years(calendar: Calendar | None, by: str) -> Ints:
    return years_of(dated_entry(calendar, by))


def _occurring(years: Ints) -> Ints:
    return np.flatnonzero(np.bincount(years))


def _positions(years: Ints, occurring: Ints) -> Ints:
    return (np.cumsum(np.bincount(occurring)) - 1)[years]


def _with_missing(codes: Ints, names: list[str]) -> Ints:
    return Labels(np.where(codes < 0, len(names) - 1, codes), names).recoded(names).codes


def dated_entry(calendar: Calendar | None, by: str) -> Floats:
    if calendar is None or not calendar.dated:
        raise InputError(
            f"by={by!r} needs entry (--entry) to hold dates. A column of years can be named as it is."
        )
    if calendar.unknown_epoch:
        calendar.scale()  # refuses, and names the option
    return calendar.entry


def years_of(days: Floats) -> Ints:
    whole = np.floor(days).astype(np.int64)
    first = int(whole.min())
    # Few days are distinct, and converting a date is slow.
    years = np.arange(first, whole.max() + 1).astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64)
    return years[whole - first] + 1970


def check_group_count(sample: Roster, by: str, count: int) -> None:
    if count > _MOST_GROUPS:
        raise InputError(
            f"by={by!r} gives {count:,} groups, and the limit is {_MOST_GROUPS}. Band it in a new column."
        )
    require_memory(
        400 * sample.count * count, f"A table of {count:,} groups for each center", "Use fewer groups."
    )


def group_table(
    sample: Roster,
    labels: list[Any],
    panels: Sequence[Panel],
    high_is_better: bool,
    rule: Rule,
    of_centers: Sequence[Verdict],
) -> pd.DataFrame:
    """`.groups`, from a panel of cells for each time. Their columns include `n`.

    Cells are tested against the null that was fitted to the centers, and multiplicity counts all cells.
    """
    names = pd.Series(sample.labels).iloc[np.repeat(sample.present, len(labels))].reset_index(drop=True)
    keys = {"center": names, "group": pd.Series(labels * sample.count)}
    frames = []
    for panel, centers in zip(panels, of_centers, strict=True):
        verdict = judge(panel.test, rule, panel.assessed[panel.estimated], 0, centers.null)
        frame = pd.DataFrame(keys | judged_columns(panel, verdict, high_is_better))
        frames.append(in_shared_order(frame.assign(note=frame["note"].mask(frame["n"] == 0, NOBODY))))
    return pd.concat(frames, ignore_index=True)
