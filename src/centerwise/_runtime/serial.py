"""Tables as CSV and JSON."""

import datetime
import json
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

# A spreadsheet runs a cell that starts like this, unless the cell is just a number.
_RUNS = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")


def inert(value: object) -> object:
    """A cell that no spreadsheet will run."""
    return (
        "'" + value
        if isinstance(value, str) and _RUNS.match(value) and not _NUMBER.fullmatch(value)
        else value
    )


def csv_text(table: pd.DataFrame, bom: bool = False) -> str:
    """`bom` adds the mark without which Excel reads a file in the local code page."""
    columns = {str(inert(name)): _csv_column(table[name]) for name in table.columns}
    return ("\ufeff" if bom else "") + pl.DataFrame(columns).write_csv(line_terminator="\n")


def _csv_column(column: "pd.Series[Any]") -> pl.Series:
    if column.dtype.kind == "f":
        return pl.Series(column.to_numpy(dtype=float, na_value=np.nan), nan_to_null=True)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        return pl.Series(column.to_numpy())
    if column.dtype.kind == "M":
        column = column.astype(str).where(column.notna())
    return cell_texts(column, lambda value: str(inert(value)))


def cell_texts(column: "pd.Series[Any]", write: Callable[[Any], str]) -> pl.Series:
    """Each distinct value is written once. Missing values and empty texts are null."""
    codes, values = pd.factorize(column)
    texts = pl.Series([*(write(value) or None for value in values.tolist()), None], dtype=pl.String)
    return texts.gather(np.where(codes < 0, len(values), codes))


def jsonable(value: Any) -> Any:
    """Plain JSON values: a table is a list of records, and a missing or infinite number is null."""
    if isinstance(value, pd.DataFrame):
        return [jsonable(record) for record in value.to_dict("records")]
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if value is None or value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return value if isinstance(value, str | int) else str(value)


def json_text(value: Any) -> str:
    return json.dumps(jsonable(value), indent=2, ensure_ascii=False, allow_nan=False) + "\n"
