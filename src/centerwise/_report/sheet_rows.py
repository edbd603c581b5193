"""A worksheet's rows as XML, a column at a time. Cell by cell, a national workbook takes ten times as
long.
"""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import polars as pl
from xlsxwriter.utility import xl_col_to_name

from centerwise._inference.flags import BETTER, WORSE
from centerwise._inputs.labels import label_text
from centerwise._runtime.arrays import Floats
from centerwise._runtime.serial import cell_texts
from centerwise._runtime.threads import chunks

_LONGEST_TEXT = 32_767
_BLOCK_ROWS = 4096
_DAY_ZERO = pd.Timestamp("1899-12-30")
# XML cannot hold control characters. Excel spells them _xHHHH_, so that spelling needs an escape too.
_SPELLED_OUT = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")


def is_numeric(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind in "iuf" and column.name not in ("center", "cause")


def rows_xml(table: pd.DataFrame, styles: Mapping[str, str]) -> bytes:
    """The rows below the header. `styles` gives each style's index in the workbook."""
    columns = [_cells(table[name], styles) for name in table.columns]
    # The joined text is copied several times over, so only a block of it is made at once.
    return b"".join(_block_xml(columns, rows) for rows in chunks(len(table), _BLOCK_ROWS))


def _block_xml(columns: list[pl.Series], rows: slice) -> bytes:
    row = pl.Series(np.arange(rows.start, rows.stop) + 2).cast(pl.String)
    cells = {
        str(k): (f'<c r="{xl_col_to_name(k)}' + row + '" ' + column[rows] + "</c>").fill_null("")
        for k, column in enumerate(columns)
    }
    whole = pl.DataFrame({"open": '<row r="' + row + '">', **cells}).with_columns(close=pl.lit("</row>"))
    text: str = whole.select(pl.concat_str(pl.all()).str.join("")).item()
    return text.encode("utf-8")


def _cells(column: "pd.Series[Any]", styles: Mapping[str, str]) -> pl.Series:
    """Each cell's attributes and content, or null where it is empty."""
    if is_numeric(column):
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        style = "whole" if (numbers[np.isfinite(numbers)] % 1 == 0).all() else "number"
        return _numbers(numbers, styles["p_value" if str(column.name).endswith("p_value") else style])
    if column.dtype.kind == "M":
        days = (column.dt.tz_localize(None) - _DAY_ZERO) / pd.Timedelta(days=1)
        return _numbers(days.to_numpy(dtype=float, na_value=np.nan), styles["date"])
    if column.dtype.kind == "b":
        return cell_texts(column, lambda value: f't="b"><v>{int(value)}</v>')
    return cell_texts(column, partial(_text, styles, str(column.name).endswith("flag")))


def _numbers(numbers: Floats, style: str) -> pl.Series:
    finite = pl.Series(np.where(np.isfinite(numbers), numbers, np.nan), nan_to_null=True)
    return f's="{style}"><v>' + finite.cast(pl.String).str.strip_suffix(".0") + "</v>"


def _text(styles: Mapping[str, str], is_flag: bool, value: object) -> str:
    if not (text := label_text(value)[:_LONGEST_TEXT]):
        return ""
    style = styles[text if is_flag and text in (WORSE, BETTER) else "text"]
    safe = escape(_SPELLED_OUT.sub(lambda found: f"_x{ord(found[0]):04X}_", text))
    return f's="{style}" t="inlineStr"><is><t xml:space="preserve">{safe}</t></is>'
