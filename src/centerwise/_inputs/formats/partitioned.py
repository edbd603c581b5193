"""A Dask DataFrame. Its columns come to this machine only if they are read."""

import sys
from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd
import polars as pl

from centerwise._inputs.formats.frames import Frame
from centerwise._inputs.formats.source import Source


def is_partitioned(data: object) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(data, module.DataFrame)


class Partitioned(Source):
    typed_text = True

    def __init__(self, frame: Any) -> None:
        super().__init__()
        indexed = frame.index.name is not None and frame.index.name not in frame.columns
        self._frame = frame.reset_index() if indexed else frame
        self.set_names(list(self._frame.columns))
        for k, name in enumerate(self._frame.columns):
            if isinstance(self._frame.dtypes[name], pd.CategoricalDtype):
                levels = self._frame[name].cat
                self.categories[k] = levels.categories.tolist() if levels.known else []

    def select(self, positions: Sequence[int]) -> Any:
        return self._frame[[self._frame.columns[k] for k in positions]]

    def read(self, positions: Sequence[int], as_text: Collection[int]) -> list[pl.Series]:
        return columns_of(self.select(positions).compute()) if positions else []

    @staticmethod
    def fingerprint() -> dict[str, Any]:
        """Static, so that a result does not keep the frame alive."""
        return {"path": None, "sha256": None}


def columns_of(partition: pd.DataFrame) -> list[pl.Series]:
    return Frame(partition.reset_index(drop=True)).read(range(partition.shape[1]), ())
