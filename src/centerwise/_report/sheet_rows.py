"""A worksheet's rows as XML, a column at a time. Cell by cell, they would take ten times as long."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from centerwise._inference.flags import BETTER, WORSE
from centerwise._inputs.labels import label_text
from centerwise._runtime.arrays import Floats
from centerwise._runtime.serial import cell_texts

_LONGEST_TEXT = 32_767
_BLOCK_ROWS = 8192
_Cells = tuple[
    str, pl.Series, str
]  # what opens each cell, its own text or null if it is empty, and what closes it
_DAY_ZERO = pd.Timestamp("1899-12-30")
# XML cannot hold control characters. Excel spells them _xHHHH_, so that spelling needs an escape too.
_SPELLED_OUT = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")


def is_numeric(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind in "iuf" and column.name not in ("center", "cause")


def rows_xml(table: pd.DataFrame, styles: Mapping[str, str]) -> Iterator[bytes]:
    """The rows below the header, a block at a time. `styles` gives each style's index in the workbook.

    Every cell is written, so none needs its address.
    """
    columns = [_cells(table[name], styles) for name in table.columns]
    cells = pl.DataFrame({str(k): texts for k, (_, texts, _) in enumerate(columns)}).with_row_index(offset=2)
    row = pl.concat_str(
        pl.lit('<row r="'),
        pl.col("index"),
        pl.lit('">'),
        *(
            pl.concat_str(pl.lit(before), pl.col(str(k)), pl.lit(after)).fill_null("<c/>")
            for k, (before, _, after) in enumerate(columns)
        ),
        pl.lit("</row>"),
    )
    for block in cells.iter_slices(_BLOCK_ROWS):
        yield block.select(row.str.join("").cast(pl.Binary)).item()


def _cells(column: "pd.Series[Any]", styles: Mapping[str, str]) -> _Cells:
    if is_numeric(column):
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        style = "whole" if (numbers[np.isfinite(numbers)] % 1 == 0).all() else "number"
        return _numbers(numbers, styles["p_value" if str(column.name).endswith("p_value") else style])
    if column.dtype.kind == "M":
        days = (column.dt.tz_localize(None) - _DAY_ZERO) / pd.Timedelta(days=1)
        return _numbers(days.to_numpy(dtype=float, na_value=np.nan), styles["date"])
    if column.dtype.kind == "b":
        return '<c t="b"><v>', cell_texts(column, lambda value: str(int(value))), "</v></c>"
    texts = cell_texts(column, partial(_text, styles, str(column.name).endswith("flag")))
    return '<c t="inlineStr" ', texts, "</t></is></c>"


def _numbers(numbers: Floats, style: str) -> _Cells:
    finite = pl.Series(np.where(np.isfinite(numbers), numbers, np.nan), nan_to_null=True)
    return f'<c s="{style}"><v>', finite.cast(pl.String).str.strip_suffix(".0"), "</v></c>"


def _text(styles: Mapping[str, str], is_flag: bool, value: object) -> str:
    if not (text := label_text(value)[:_LONGEST_TEXT]):
        return ""
    style = styles[text if is_flag and text in (WORSE, BETTER) else "text"]
    safe = escape(_SPELLED_OUT.sub(lambda found: f"_x{ord(found[0]):04X}_", text), quote=False)
    return f's="{style}"><is><t xml:space="preserve">{safe}'
