"""Split each center's patients into groups. A *cell* is one group of one center, numbered by center first."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from centerwise._errors import InputError
from centerwise._inference.flags import Rule, Verdict, judge
from centerwise._inputs.factors import MISSING_LEVEL
from centerwise._inputs.labels import Labels, label_text
from centerwise._inputs.sample import Roster
from centerwise._measures.shared.study import Study
from centerwise._results.ratios import Panel, judged_columns
from centerwise._results.tables import in_shared_order
from centerwise._runtime.arrays import Floats, Ints
from centerwise._runtime.memory import require_memory

_MOST_GROUPS = 200
NOBODY = "no patients in this group"


@dataclass(frozen=True)
class Groups:
    """`cell` is by row of the sample."""

    labels: list[Any]
    cell: Ints
    centers: int

    @property
    def cells(self) -> int:
        return self.centers * len(self.labels)


def read_groups(study: Study, by: str) -> Groups:
    """By a column or by "entry_year". Rows that lack the value form a group, so that no total changes."""
    if by == "calendar_year" and by not in study.records.table:
        raise InputError("by='calendar_year' splits time at risk, which only smr can do. Use 'entry_year'.")
    if by == "entry_year" and by not in study.records.table:
        years = years_of(study.sample.sorted(dated_entry(study, by)))
        values = Labels(years - years.min(), list(range(years.min(), years.max() + 1))).used()
    else:
        values = study.sample.sorted(_levels(study, str(by))).used()
    if values.missing.any():
        names = [*map(label_text, values.values), MISSING_LEVEL]
        values = Labels(np.where(values.missing, len(names) - 1, values.codes), names).recoded(names)
    check_group_count(study.sample, by, len(values.values))
    return Groups(values.values, study.sample.center * len(values.values) + values.codes, study.sample.count)


def _levels(study: Study, name: str) -> Labels:
    values = study.records.covariates.values(name, categorical=True)
    assert isinstance(values, Labels)
    whole = all(isinstance(value, float) and value.is_integer() for value in values.values)
    return Labels(values.codes, [int(value) for value in values.values]) if whole else values


def dated_entry(study: Study, by: str) -> Floats:
    calendar = study.records.course.calendar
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
