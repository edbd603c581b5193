"""A declared table, as the report shows it."""

from typing import Any

import pandas as pd

from centerwise._inputs.labels import label_text
from centerwise._model import phrases
from centerwise._model.document import Grid
from centerwise._model.tables import Column, Role, Table

_MOST_ROWS = 200
_AS_TEXT = (Role.CENTER, Role.KEY, Role.TERM)


def grid(table: Table, label: str, folded: bool = False) -> Grid:
    columns, frame = table.columns, table.frame
    rows = [
        [_cell(value, column) for value, column in zip(row, columns, strict=True)]
        for row in frame.head(_MOST_ROWS).itertuples(index=False)
    ]
    if len(frame) > _MOST_ROWS:
        rows.append([f"{len(frame) - _MOST_ROWS:,} more rows are in the workbook."])
    numeric = [frame[column.name].dtype.kind in "iuf" and column.role not in _AS_TEXT for column in columns]
    return Grid(label, [column.label for column in columns], rows, numeric, folded)


def _cell(value: Any, column: Column) -> str:
    if pd.isna(value):
        return ""
    if column.role in _AS_TEXT or isinstance(value, str | bool):
        return label_text(value)
    if column.name.endswith("p_value"):
        return phrases.p_value(value)
    return f"{value:,.0f}" if abs(value) >= 100 or value % 1 == 0 else f"{value:.3g}"
