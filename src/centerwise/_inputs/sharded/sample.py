"""The rows that one analysis uses, left on the workers."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import polars as pl

from centerwise._inputs.design import Coding
from centerwise._inputs.followup import FollowUp, cut_follow_up
from centerwise._inputs.formula import Formula
from centerwise._inputs.sample import Roster, Rows
from centerwise._inputs.sharded.checks import Chosen, Summary, refuse_many_times
from centerwise._inputs.sharded.coding import UsedCells, learn_coding, shard_design
from centerwise._inputs.sharded.reports import merged
from centerwise._inputs.sharded.table import Header, ShardTable
from centerwise._runtime.arrays import Flags, Floats, Ints, distinct
from centerwise._runtime.shards import Shards

_Value = TypeVar("_Value")
_FROM_THE_START = -1.0
_REMEMBERED = 16


@dataclass
class Centers(Roster):
    """All that a result keeps of a sharded sample."""

    labels: list[Any]
    present: Ints
    count: int
    patients_by_center: Ints

    @property
    def sizes(self) -> Ints:
        return self.patients_by_center


class ShardedSample:
    """Only the `shards` that have rows take part. `labels` has every center, by its census code."""

    def __init__(
        self,
        data: UsedCells,
        shards: list[int],
        chosen: Shards[Chosen],
        summaries: Sequence[Summary],
        labels: dict[int, Any],
        memory: float,
    ) -> None:
        self._data, self.shards, self.chosen, self._memory = data, shards, chosen, memory
        self._codes = np.concatenate([summary.present for summary in summaries])
        sizes = np.concatenate([summary.sizes for summary in summaries])
        present = np.searchsorted(list(labels), self._codes)
        self.centers = Centers(list(labels.values()), present, len(present), sizes)
        self.entered = [day for summary in summaries for day in summary.entered]
        self.late_entry = any(summary.late_entry for summary in summaries)
        self.tie = max(summary.tie for summary in summaries)
        self._grid = distinct(np.concatenate([summary.times for summary in summaries]))
        refuse_many_times(self._grid, data.header.label)
        if self.late_entry and not all(summary.late_entry for summary in summaries):
            self._grid = distinct(np.append(self._grid, _FROM_THE_START))
        self.rows = chosen.keep(_layout, self._codes).view(_rows)
        self.designs: dict[Formula, tuple[Coding, Shards[Floats]]] = {}
        self._remembered: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return sum(self._data.rows)

    def remember(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """As `Sample.remember`. The workers free what is forgotten here."""
        value: _Value | None = self._remembered.pop(key, None)
        self._remembered[key] = value = compute() if value is None else value
        for old in list(self._remembered)[:-_REMEMBERED]:
            self._remembered.pop(old, None)
        return value

    def design(self, formula: Formula) -> tuple[Coding, Shards[Floats]]:
        if formula not in self.designs:
            data = self._data
            coding = learn_coding(formula, data, self._memory)
            self.designs[formula] = (
                coding,
                data.cells.keep(shard_design, self.chosen, data.header, data.roles, coding),
            )
        return self.designs[formula]

    def clock(self, horizon: float) -> FollowUp:
        """The times that all shards share, without any rows."""
        none = np.zeros(0, dtype=np.int64)
        return cut_follow_up(self._grid, none, none if self.late_entry else None, none, horizon, self.tie)

    def follow_up(self, horizon: float) -> Shards[FollowUp]:
        return self.remember(
            ("follow-up", horizon),
            lambda: self.chosen.keep(_follow_up, self._grid, self.late_entry, horizon, self.tie),
        )

    def where(self, bad: Shards[Flags]) -> str:
        return merged(self._data.cells.map(_where, self.chosen, bad, self._data.header))[0]


def used_cells(cells: pl.DataFrame, chosen: Chosen) -> pl.DataFrame:
    return cells if chosen.used.all() else cells.filter(chosen.used)


def _layout(chosen: Chosen, codes: Ints) -> tuple[Ints, Ints | None, int]:
    return chosen.bounds, chosen.patient, int(np.searchsorted(codes, chosen.first_center))


def _rows(layout: tuple[Ints, Ints | None, int]) -> Rows:
    return Rows(*layout)


def _follow_up(chosen: Chosen, grid: Floats, late_entry: bool, horizon: float, tie: float) -> FollowUp:
    start = chosen.start
    if start is None and late_entry:
        start = np.full(len(chosen.stop), _FROM_THE_START)
    entry = None if start is None else np.searchsorted(grid, start)
    return cut_follow_up(grid, np.searchsorted(grid, chosen.stop), entry, chosen.status, horizon, tie)


def _where(cells: pl.DataFrame, chosen: Chosen, bad: Flags, header: Header) -> str:
    marked = np.zeros(len(bad), dtype=bool)
    marked[chosen.order] = bad
    return f"{ShardTable(cells, header).where(marked)} of {header.label}"
