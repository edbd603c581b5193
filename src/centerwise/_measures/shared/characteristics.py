"""Each center's patients beside the rest, column by column, as a clinician would tabulate them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from centerwise._inputs.factors import MISSING_LEVEL
from centerwise._inputs.labels import Labels, label_text
from centerwise._inputs.records import Records
from centerwise._runtime.arrays import Floats, Ints, divide, group_sum

_MOST_LEVELS = 40
_OTHER_LEVELS = "(other levels)"


class _Line(NamedTuple):
    """One line of every center's table. A number's line has no level, and has the sum of its values."""

    level: str
    patients: Ints
    total: Floats | None = None


def characteristics(records: Records) -> pd.DataFrame:
    """Patients who lack a value are counted here, even if the analysis has to leave them out."""
    rows, labels = _first_rows(records), records.centers.values
    center, uses = records.centers.codes[rows], dict(records.adjust.columns())
    everybody = np.bincount(center, minlength=len(labels))
    lines = [("", _Line("", everybody))]
    for batch in records.table.batches(list(uses)):
        records.table.load(batch)
        for name in batch:
            values = records.covariates.values(name, uses[name])
            own = values if len(rows) == records.table.rows else values[rows]
            lines += [(name, line) for line in _lines(own, center, len(labels))]
    records.table.release()
    count = np.array([line.patients for _, line in lines]).T
    total = np.array(
        [np.full(len(labels), np.nan) if line.total is None else line.total for _, line in lines]
    ).T
    rest = count.sum(axis=0) - count
    return pd.DataFrame(
        {
            "center": pd.Series(labels).repeat(len(lines)).to_numpy(),
            "column": np.tile(np.array([name for name, _ in lines], dtype=object), len(labels)),
            "level": np.tile(np.array([line.level for _, line in lines], dtype=object), len(labels)),
            "count": count.ravel(),
            "rest_count": rest.ravel(),
            "mean": divide(total, count).ravel(),
            "rest_mean": divide(total.sum(axis=0) - total, rest).ravel(),
        }
    )


def _first_rows(records: Records) -> Ints:
    """One row for each patient at each center."""
    course = records.course
    rows = np.flatnonzero(~course.outside & ~records.centers.missing)
    if records.ids is None or course.start is None:
        return rows
    rows = rows[np.argsort(course.start[rows], kind="stable")]
    pairs = (
        records.centers.codes[rows].astype(np.int64) * (len(records.ids.values) + 1) + records.ids.codes[rows]
    )
    return np.sort(rows[np.unique(pairs, return_index=True)[1]])


def _lines(values: Floats | Labels, center: Ints, centers: int) -> Iterator[_Line]:
    missing = values.missing if isinstance(values, Labels) else np.isnan(values)
    without = np.bincount(center[missing], minlength=centers)
    if missing.any():
        values, center = values[np.flatnonzero(~missing)], center[~missing]
    if isinstance(values, Labels):
        yield from _level_lines(values.used(), center, centers)
    elif ((values == 0) | (values == 1)).all():
        yield from _level_lines(Labels(values.astype(np.int64), [0, 1]), center, centers)
    else:
        yield _Line("", np.bincount(center, minlength=centers), group_sum(center, values, centers))
    if missing.any():
        yield _Line(MISSING_LEVEL, without)


def _level_lines(values: Labels, center: Ints, centers: int) -> Iterator[_Line]:
    levels = len(values.values)
    cells = center.astype(np.int64) * levels + values.codes
    counts = np.bincount(cells, minlength=centers * levels).reshape(centers, levels)
    shown = np.sort(np.argsort(-counts.sum(axis=0), kind="stable")[:_MOST_LEVELS])
    for k in shown:
        yield _Line(label_text(values.values[k]), counts[:, k])
    if len(shown) < levels:
        yield _Line(_OTHER_LEVELS, counts.sum(axis=1) - counts[:, shown].sum(axis=1))
