"""Some of a cohort's rows, as a table whose messages speak of the whole input."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Self

import polars as pl

from centerwise._inputs.formats.frames import checked_columns
from centerwise._inputs.formats.source import File, Source
from centerwise._inputs.sharded.reports import open_mention
from centerwise._inputs.table import Table
from centerwise._runtime.arrays import Ints

# The input's own columns travel under their positions, so these names are free.
ROW, CENTER, WEIGHT = "row", "center", "weight"


@dataclass(frozen=True)
class Header:
    """What a worker must know of the input, beside the cells."""

    label: str
    names: list[str]
    file: File | None
    categories: dict[int, list[object]]
    value_labels: dict[int, dict[Any, str]]

    @classmethod
    def of(cls, source: Source) -> Self:
        return cls(source.label, source.names, source.file, source.categories, source.value_labels)


class Excerpt(Source):
    typed_text = True

    def __init__(self, cells: pl.DataFrame, header: Header) -> None:
        super().__init__()
        self.cells, self.label, self.names, self.file = cells, header.label, header.names, header.file
        self.categories, self.value_labels = dict(header.categories), dict(header.value_labels)

    def read(self, positions: Sequence[int], as_text: Collection[int]) -> list[pl.Series]:
        return checked_columns(self, positions, [self.cells[str(k)] for k in positions])

    def locate(self, rows: Ints) -> tuple[str, Ints]:
        return "row", self.cells[ROW].gather(rows).to_numpy() + 1

    def fingerprint(self) -> dict[str, Any]:
        raise NotImplementedError("A run records the whole input.")


class ShardTable(Table):
    whole = False

    def __init__(self, cells: pl.DataFrame, header: Header) -> None:
        super().__init__(Excerpt(cells, header))
        self.cells, self.rows = cells, cells.height
        self.absences: list[str] = []

    def mention(self, count: int, shown: Sequence[str] = ()) -> str:
        return open_mention(count, shown)

    def warn_of_absence(self, message: str) -> None:
        self.absences.append(message)


def table_of_counts(cells: pl.DataFrame, header: Header) -> Table:
    """A table in which each row stands for as many of the input's as its weight says."""
    table = Table(Excerpt(cells, header))
    table.rows, table.weights = cells.height, cells[WEIGHT].to_numpy().astype("int64")
    return table


def stacked(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(frames, how="vertical_relaxed", rechunk=True)


def looked_up(cells: pl.Series, known: pl.Series, codes: Ints) -> Ints:
    """The code of each cell, all of which are among the `known` ones."""
    table = pl.DataFrame({"cell": known, "code": codes})
    wanted = cells.cast(known.dtype).to_frame("cell")
    return wanted.join(table, on="cell", how="left", nulls_equal=True, maintain_order="left")[
        "code"
    ].to_numpy()
