"""Account for incomplete rows over all shards, from counts of the rows that are alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from centerwise._inputs.attrition import Attrition
from centerwise._inputs.course import Course
from centerwise._inputs.followup import TIE
from centerwise._inputs.labels import Labels
from centerwise._inputs.missing_codes import codes_by_column
from centerwise._inputs.roles import Roles
from centerwise._inputs.sharded.table import CENTER, ROW, WEIGHT, Header, table_of_counts
from centerwise._inputs.status import Causes
from centerwise._inputs.table import Table
from centerwise._runtime.arrays import Flags

_STATUS, _OUTSIDE, _LACKS = "status", "outside", "lacks "
_ROWS_SHOWN = 5


@dataclass(frozen=True)
class Patterns:
    """`counts` has the first few rows of each center, status and set of missing `columns`, with weights."""

    counts: pl.DataFrame
    columns: list[str]


def missing_patterns(
    cells: pl.DataFrame, course: Course, masks: dict[str, Flags], columns: Sequence[str | None]
) -> Patterns:
    marks = {_STATUS: course.status, _OUTSIDE: course.outside} | {_LACKS + k: v for k, v in masks.items()}
    rows = cells.with_columns(pl.Series(name, values) for name, values in marks.items())
    groups = rows.group_by(pl.exclude(ROW)).agg(pl.col(ROW).head(_ROWS_SHOWN), pl.len().alias(WEIGHT))
    # The first row of a group also stands for those that are not listed.
    spare = pl.col(WEIGHT) - pl.col(ROW).list.len()
    listed = groups.with_columns(spare.alias(WEIGHT), first=pl.col(ROW).list.first()).explode(ROW)
    weight = 1 + pl.col(WEIGHT) * (pl.col(ROW) == pl.col("first"))
    names = [name for name in dict.fromkeys(columns) if name is not None]
    return Patterns(listed.with_columns(weight.alias(WEIGHT)).drop("first"), names)


def status_table(counts: pl.DataFrame, header: Header, roles: Roles) -> Table:
    table = table_of_counts(counts, header)
    table.declare_missing(codes_by_column(roles.missing_codes), exempt=())
    return table


def account(
    shards: Sequence[Patterns | None],
    header: Header,
    roles: Roles,
    centers: list[Any],
    causes: Causes,
    exit_dates: bool,
) -> dict[str, Any]:
    found = [patterns for patterns in shards if patterns is not None]
    counts = pl.concat([patterns.counts for patterns in found], how="diagonal_relaxed").sort(ROW)
    masks = {
        name: counts[_LACKS + name].fill_null(False).to_numpy()
        for name in found[0].columns
        if _LACKS + name in counts.columns
    }
    status, outside = counts[_STATUS].to_numpy(), counts[_OUTSIDE].to_numpy()
    course = Course(status, np.zeros(len(status)), None, None, None, exit_dates, TIE, outside, {})
    table, labels = status_table(counts, header, roles), Labels(counts[CENTER].to_numpy(), centers)
    dropped = np.logical_or.reduce(list(masks.values()))
    return Attrition(table, roles, labels, causes, course, masks, dropped).account(quiet=False)
