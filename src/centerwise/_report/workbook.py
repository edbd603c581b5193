"""results.xlsx: a formatted sheet for each table."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from centerwise._inference.flags import BETTER, WORSE
from centerwise._inputs.labels import label_text
from centerwise._model.publication import slugs
from centerwise._model.tables import Column, Table
from centerwise._runtime.messages import track

_MOST_ROWS = 1_048_575
_STYLES: dict[str, dict[str, Any]] = {
    "header": {"bold": True, "bg_color": "#e8ebee", "bottom": 1},
    "whole": {"num_format": "#,##0"},
    "number": {"num_format": "0.000"},
    "p_value": {"num_format": '[<0.0001]"<0.0001";0.0000'},
    "date": {"num_format": "yyyy-mm-dd"},
    "text": {"num_format": "@"},
    WORSE: {"bold": True, "font_color": "#a84300", "bg_color": "#fdeee3"},
    BETTER: {"bold": True, "font_color": "#005a8e", "bg_color": "#e3f1fa"},
}


def write_workbook(path: Path, tables: Mapping[str, Table], with_contents: bool) -> None:
    import xlsxwriter

    book = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": path.parent})
    styles = {name: book.add_format(style) for name, style in _STYLES.items()}
    titles = slugs(tables, 31)
    sheets = [(title, name, table.frame) for title, (name, table) in zip(titles, tables.items(), strict=True)]
    if with_contents:
        sheets.insert(1, ("contents", "contents", _contents(titles, tables)))
    for title, name, table in track(sheets, "Writing the workbook", len(sheets)):
        if len(table) > _MOST_ROWS:
            table = pd.DataFrame({"note": [f"This table is too long for a worksheet; see {name}.csv."]})
        _fill(book.add_worksheet(title), table, styles)
    try:
        book.close()
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None


def _contents(titles: list[str], tables: Mapping[str, Table]) -> pd.DataFrame:
    rows = [
        (title, table.layout.title, f"{name}.csv", "; ".join(map(_described, table.columns)))
        for title, (name, table) in zip(titles, tables.items(), strict=True)
    ]
    return pd.DataFrame(rows, columns=["sheet", "holds", "also in", "columns"])


def _described(column: Column) -> str:
    unit = f" ({column.unit})" if column.unit else ""
    return f"{column.name}: {column.label}{unit}"


def _fill(sheet: Any, table: pd.DataFrame, styles: Mapping[str, Any]) -> None:
    writers, columns = [], []
    for k, name in enumerate(table.columns):
        write, values, width = _column(sheet, table[name], styles)
        sheet.set_column(k, k, min(max(width, len(name) + 4), 60))
        sheet.write_string(0, k, name, styles["header"])
        writers.append(write)
        columns.append(values)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(table), len(columns) - 1)
    for row, cells in enumerate(zip(*columns, strict=True), 1):
        for k, value in enumerate(cells):
            if value is not None:
                writers[k](row, k, value)


def _column(
    sheet: Any, column: "pd.Series[Any]", styles: Mapping[str, Any]
) -> tuple[Callable[..., Any], list[Any], int]:
    """How to write a column's cells, their values (None for an empty one), and its width."""
    kind, present = column.dtype.kind, column.notna().to_numpy()
    if kind in "iuf" and column.name not in ("center", "cause"):
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        finite = np.isfinite(numbers)
        whole = "whole" if (numbers[finite] % 1 == 0).all() else "number"
        style = styles["p_value" if str(column.name).endswith("p_value") else whole]
        return (
            lambda *cell: sheet.write_number(*cell, style),
            np.where(finite, numbers.astype(object), np.array(None)).tolist(),
            10,
        )
    values = [value if known else None for value, known in zip(column.tolist(), present, strict=True)]
    if kind == "M":
        return lambda *cell: sheet.write_datetime(*cell, styles["date"]), values, 12
    if kind == "b":
        return sheet.write_boolean, values, 8
    flags = {flag: styles[flag] for flag in (WORSE, BETTER) if str(column.name).endswith("flag")}

    def write(row: int, k: int, text: str) -> None:
        if text.startswith("<r>"):  # xlsxwriter would take this for its own markup
            sheet.write_rich_string(row, k, text[0], styles["text"], text[1:], styles["text"])
        else:
            sheet.write_string(row, k, text, flags.get(text, styles["text"]))

    texts = [None if value is None else label_text(value) or None for value in values]
    return write, texts, max(map(len, filter(None, texts)), default=0) + 2
