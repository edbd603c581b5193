"""results.xlsx: a formatted sheet for each table."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import pandas as pd
import xlsxwriter
from xlsxwriter.utility import xl_range

from centerwise._inference.flags import BETTER, WORSE
from centerwise._inputs.labels import label_text
from centerwise._model.publication import slugs
from centerwise._model.tables import Column, Table
from centerwise._report.sheet_rows import is_numeric, rows_xml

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
    titles = slugs(tables, 31)
    sheets = [
        (title, _fitting(name, table.frame))
        for title, (name, table) in zip(titles, tables.items(), strict=True)
    ]
    if with_contents:
        sheets.insert(1, ("contents", _contents(titles, tables)))
    frames = {f"xl/worksheets/sheet{k}.xml": frame for k, (_, frame) in enumerate(sheets, 1)}
    with ZipFile(_without_rows(sheets)) as empty, ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as book:
        for name in empty.namelist():
            content = empty.read(name)
            with book.open(name, "w") as member:
                member.writelines(_with_rows(content, frames[name]) if name in frames else [content])


def _fitting(name: str, table: pd.DataFrame) -> pd.DataFrame:
    if len(table) > _MOST_ROWS:
        return pd.DataFrame({"note": [f"This table is too long for a worksheet; see {name}.csv."]})
    return table


def _contents(titles: list[str], tables: Mapping[str, Table]) -> pd.DataFrame:
    rows = [
        (title, table.layout.title, f"{name}.csv", "; ".join(map(_described, table.columns)))
        for title, (name, table) in zip(titles, tables.items(), strict=True)
    ]
    return pd.DataFrame(rows, columns=["sheet", "holds", "also in", "columns"])


def _described(column: Column) -> str:
    unit = f" ({column.unit})" if column.unit else ""
    return f"{column.name}: {column.label}{unit}"


def _without_rows(sheets: Sequence[tuple[str, pd.DataFrame]]) -> io.BytesIO:
    """The workbook with its headers and layout. Each sheet's second row has a blank cell in each style."""
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        styles = {name: book.add_format(style) for name, style in _STYLES.items()}
        for title, table in sheets:
            sheet = book.add_worksheet(title)
            for k, name in enumerate(table.columns):
                sheet.set_column(k, k, min(max(_width(table[name]), len(name) + 4), 60))
                sheet.write_string(0, k, name, styles["header"])
            for k, style in enumerate(styles.values()):
                sheet.write_blank(1, k, None, style)
            sheet.freeze_panes(1, 1)
            sheet.autofilter(0, 0, len(table), len(table.columns) - 1)
    return stream


def _width(column: "pd.Series[Any]") -> int:
    if is_numeric(column) or column.dtype.kind in "Mb":
        return 12
    return max((len(label_text(value)) for value in column.dropna().unique()), default=0) + 2


def _with_rows(sheet: bytes, table: pd.DataFrame) -> Iterator[bytes]:
    """Put the table in place of the blank cells, which tell each style's index."""
    before, blanks, after = re.split(r'(<row r="2".*?</row>)', sheet.decode("utf-8"))
    styles = dict(zip(_STYLES, re.findall(r' s="(\d+)"', blanks), strict=True))
    extent = xl_range(0, 0, len(table), len(table.columns) - 1)
    before = re.sub(r'<dimension ref="[^"]*"', f'<dimension ref="{extent}"', before)
    yield re.sub(r' spans="[^"]*"', "", before).encode("utf-8")
    yield from rows_xml(table, styles)
    yield after.encode("utf-8")
