"""Tables that are already in memory, and the Parquet and Feather files that mirror them."""

import datetime
import hashlib
from collections.abc import Collection, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs.formats.extensions import storage_of
from centerwise._inputs.formats.source import File, FileSource, Source
from centerwise._inputs.formats.swapped_dates import refuse_swapped_dates
from centerwise._runtime.memory import require_memory


def from_values(values: Sequence[Any]) -> pl.Series:
    """Python objects as one typed column; a mix of types becomes text."""
    present = [value for value in values if value is not None]
    if all(isinstance(value, bool | np.bool_) for value in present):
        return pl.Series([None if v is None else bool(v) for v in values], dtype=pl.Boolean)
    if all(isinstance(value, int | np.integer) and abs(int(value)) < 2**63 for value in present):
        return pl.Series([None if v is None else int(v) for v in values], dtype=pl.Int64)
    if all(isinstance(value, Real) for value in present):
        return pl.Series([None if v is None else float(v) for v in values], dtype=pl.Float64)
    if all(isinstance(value, datetime.timedelta) for value in present):
        return pl.Series(list(values), dtype=pl.Duration("us"))
    whole = [int(v) if isinstance(v, float) and v.is_integer() else v for v in values]
    return pl.Series([None if v is None else str(v) for v in whole], dtype=pl.String)


def _from_pandas(column: "pd.Series[Any]") -> pl.Series:
    if isinstance(column.dtype, pd.ArrowDtype) and hasattr(column.dtype.pyarrow_dtype, "storage_type"):
        return pl.DataFrame(column.to_frame("cells").reset_index(drop=True)).to_series()
    # Converted by hand, because polars needs pyarrow for anything but plain numpy columns.
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_localize(None)
    if isinstance(column.dtype, np.dtype):
        if column.dtype.kind in "biuf":
            return pl.Series(column.to_numpy())
        if column.dtype.kind in "Mm":
            return pl.Series(column.to_numpy().astype(f"{column.dtype.kind}8[us]"))
    values: Any
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, values = column.cat.codes.to_numpy(), column.cat.categories
    else:
        codes, values = column.factorize()
    distinct = from_values([*values.tolist(), None])
    return distinct.gather(np.where(codes < 0, len(values), codes.astype(np.int64)))


def checked_columns(
    source: Source, positions: Sequence[int], columns: Sequence[pl.Series]
) -> list[pl.Series]:
    plain = [storage_of(source, k, column) for k, column in zip(positions, columns, strict=True)]
    for k, column in zip(positions, plain, strict=True):
        refuse_swapped_dates(source, k, column)
    return plain


class Frame(Source):
    typed_text = True

    def __init__(self, data: Any) -> None:
        super().__init__()
        self._frame: pd.DataFrame | pl.DataFrame
        if isinstance(data, pd.DataFrame):
            # From pandas 3, copy-on-write keeps a shallow copy safe from the caller's later edits.
            self._frame = data.copy(deep=pd.__version__.startswith("2."))
            index = [name for name in data.index.names if name is not None and name not in data.columns]
            if index and not isinstance(data.columns, pd.MultiIndex):
                self._frame = self._frame.reset_index(level=index)
        else:
            self._frame = _as_polars(data)
        self.set_names(list(self._frame.columns))
        self._used: set[int] = set()
        if isinstance(self._frame, pd.DataFrame):
            for k, dtype in enumerate(self._frame.dtypes):
                if isinstance(dtype, pd.CategoricalDtype):
                    self.categories[k] = dtype.categories.tolist()

    def fingerprint(self) -> dict[str, Any]:
        digest = hashlib.sha256()
        for column in self.read(sorted(self._used), ()):
            if column.dtype.is_numeric():
                digest.update(column.cast(pl.Float64).to_numpy().tobytes())
            else:
                digest.update("\0".join(map(str, column)).encode())
        return {"path": None, "sha256": digest.hexdigest()}

    def read(self, positions: Sequence[int], as_text: Collection[int]) -> list[pl.Series]:
        self._used.update(positions)
        if isinstance(self._frame, pl.DataFrame):
            return checked_columns(self, positions, [self._frame.to_series(k) for k in positions])
        try:
            return checked_columns(self, positions, [_from_pandas(self._frame.iloc[:, k]) for k in positions])
        except TypeError as error:
            raise InputError(
                f"A column of the table holds neither numbers, dates nor text ({error})."
            ) from None


def _as_polars(data: Any) -> pl.DataFrame:
    if isinstance(data, pl.DataFrame):
        return data.clone()
    import narwhals as nw

    try:
        frame = nw.from_native(data)
    except TypeError:
        raise InputError(
            f"data must be a path, a cw.File, or a pandas, polars or Arrow table, not {type(data).__name__}."
        ) from None
    except ValueError as error:
        raise InputError(f"The table cannot be used: {error}") from None
    result: pl.DataFrame = (frame.collect() if isinstance(frame, nw.LazyFrame) else frame).to_polars()
    return result


class Columnar(FileSource):
    """Parquet or Feather."""

    typed_text = True

    def __init__(self, file: File, kind: str) -> None:
        super().__init__(file)
        self._kind = kind
        with self.reading(kind):
            self._stored = self._scan().collect_schema().names()
            self.row_guess = int(self._scan().select(pl.len()).collect().item())
        self.set_names(self._stored)

    def _scan(self) -> pl.LazyFrame:
        if self._kind == "Parquet":
            return pl.scan_parquet(self.path, glob=False, hive_partitioning=False)
        return pl.scan_ipc(self.path, glob=False, hive_partitioning=False)

    def read(self, positions: Sequence[int], as_text: Collection[int]) -> list[pl.Series]:
        require_memory(
            (8 * len(positions) + 100) * self.row_guess,
            f"Analysing the {self.row_guess:,} rows of {self.label}",
            "Use fewer rows or a larger machine.",
        )
        with self.reading(self._kind):
            return checked_columns(
                self, positions, self._scan().select(pl.nth(positions)).collect().get_columns()
            )
