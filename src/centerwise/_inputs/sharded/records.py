"""The counterpart of `Records` for a cohort on a cluster. The client holds its header and counts."""

from collections.abc import Sequence
from copy import copy
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs.calendar import EPOCHS
from centerwise._inputs.course import read_statuses
from centerwise._inputs.formats.source import Source
from centerwise._inputs.formula import Formula, parse_formula
from centerwise._inputs.records import Problems, Records, first_and_last_month, labels_in_file
from centerwise._inputs.roles import Roles
from centerwise._inputs.sharded.checks import (
    Checked,
    Chosen,
    Reading,
    Summary,
    check_shard,
    explain_emptiness,
)
from centerwise._inputs.sharded.coding import UsedCells, read_levels
from centerwise._inputs.sharded.movers import refuse_movers
from centerwise._inputs.sharded.patterns import Patterns, account, status_table
from centerwise._inputs.sharded.reports import Report, pass_on, reported
from centerwise._inputs.sharded.sample import ShardedSample, used_cells
from centerwise._inputs.sharded.shuffle import bytes_for_a_row, refuse_large_center, shuffle, take_census
from centerwise._inputs.sharded.table import ROW, WEIGHT, Header, stacked
from centerwise._inputs.status import Causes
from centerwise._inputs.table import Table
from centerwise._inputs.where import columns_in
from centerwise._runtime.arrays import Ints
from centerwise._runtime.cluster import memory_for_a_task
from centerwise._runtime.memory import available_memory
from centerwise._runtime.messages import announce, held_warnings, warn
from centerwise._runtime.options import choice
from centerwise._runtime.shards import Shards

_COMPLETE = {"dropped_rows": 0, "dropped_by_column": {}, "dropped_by_center": {}}


def needed_columns(table: Table, roles: Roles, formulas: Sequence[Formula]) -> list[int]:
    """Their positions. A name that the table lacks is refused."""
    problems, positions = Problems(), set()
    for name in (*roles.columns, *(name for formula in formulas for name, _ in formula.columns())):
        with problems.noted():
            positions.add(table.position(name))
    problems.refuse_any()
    return sorted(positions | {table.position(name) for name in columns_in(table, roles.where)})


def memory_needed(rows: int, columns: int) -> float:
    """To analyse a table in memory: its cells, a design as wide, and working columns."""
    return 2.5 * rows * bytes_for_a_row(columns)


class ShardedRecords:
    def __init__(self, source: Source, roles: Roles, client: Any) -> None:
        choice("missing", roles.missing, ("drop", "error", "indicator"))
        choice("epoch", roles.epoch, (None, *EPOCHS))
        self.table, self._client, self._header = Table(source), client, Header.of(source)
        self.roles = roles = roles.with_lists(self.table)
        self.adjust = self.formula(roles.adjust)
        self._positions = needed_columns(self.table, roles, [self.adjust])
        self._census = take_census(client, self.table, roles, len(self._positions))
        refuse_large_center(client, self._census, len(self._positions))
        self._cells = shuffle(client, self.table, roles, self._census, self._positions)
        self._start_afresh()
        if roles.id is not None:
            refuse_movers(client, self._cells, self._header, roles)

    def _start_afresh(self) -> None:
        self._samples: dict[tuple[frozenset[Any], float | None], tuple[ShardedSample, dict[str, Any]]] = {}
        self._accounts: dict[frozenset[str], dict[str, Any]] = {frozenset(): _COMPLETE}
        self._said: set[str] = set()
        self._local: Records | None = None
        self.late_entry = False
        self.sample([self.adjust]).design(self.adjust)

    def _fetch(self, positions: Sequence[int]) -> None:
        """Send further columns to the shards, as a second formula may need."""
        if new := sorted(set(positions) - set(self._positions)):
            refuse_large_center(self._client, self._census, len(self._positions) + len(new))
            center = self.table.position(self.roles.center)
            more = shuffle(self._client, self.table, self.roles, self._census, [center, *new])
            self._cells = self._cells.view(_beside, more, [str(k) for k in new])
            self._positions = [*self._positions, *new]

    def levels(self, sample: ShardedSample, name: str) -> tuple[list[Any], Shards[Ints]]:
        """A column's values that occur, and each row's code among them; -1 is missing."""
        self._fetch([self.table.position(name)])
        cells = self._cells.some(sample.shards).view(used_cells, sample.chosen)
        return read_levels(cells, sample.chosen, self._header, self.roles, name)

    @property
    def center_labels(self) -> list[Any]:
        return list(self._labels.values())

    def formula(self, written: str | Sequence[str] | None) -> Formula:
        return parse_formula(written, self.table)

    def file_labels(self) -> dict[str, str]:
        return labels_in_file(self.table, self.roles, self.adjust)

    def in_unit(self, unit: str) -> "ShardedRecords":
        """The same rows, with lengths of time in this unit."""
        if self.roles.time_unit not in (None, unit):
            raise InputError(
                f"time_unit is {unit!r} here, but the cohort has {self.roles.time_unit!r}. Give one."
            )
        changed = copy(self)
        changed.roles = replace(self.roles, time_unit=unit)
        if self.roles.time_unit is None:
            changed._start_afresh()
        return changed

    def on_client(self) -> Records:
        """The cohort in this machine's memory, for what cannot run on shards."""
        if self._local is None:
            label, rows = self.table.label, self._census.rows
            needed, free = memory_needed(rows, len(self._positions)), available_memory()
            if needed > free:
                raise InputError(
                    f"This analysis cannot run on shards, and the {rows:,} rows of {label} need about "
                    f"{needed / 1e9:.1f} GB on one machine, where {max(free, 0) / 1e9:.1f} GB are free. Use "
                    "a larger machine or a smaller extract."
                )
            announce(f"This analysis cannot run on shards, so its columns of {label} are read into memory.")
            with held_warnings():  # the shards have given them
                self._local = Records(self.table.source, self.roles)
        return self._local

    def sample(self, formulas: Sequence[Formula], horizon: float | None = None) -> ShardedSample:
        """The rows that are complete for these formulas and that enter before the horizon."""
        uses = frozenset(use for formula in formulas for use in formula.columns())
        key = (uses, horizon if self.late_entry else None)
        if key not in self._samples:
            self._fetch(needed_columns(self.table, self.roles, formulas))
            self._samples[key] = self._checked(formulas, key[1])
        return self._samples[key][0]

    def _checked(
        self, formulas: Sequence[Formula], horizon: float | None
    ) -> tuple[ShardedSample, dict[str, Any]]:
        checked = self._cells.keep(check_shard, self._header, self.roles, formulas, horizon)
        reports, summaries = zip(*checked.map(_findings), strict=True)
        if not self._samples:
            self._judge_input(reports, summaries)
        else:
            pass_on(reports, said=self._said)
        losses = self._losses(checked, frozenset(name for own in summaries for name in own.incomplete))
        filled = [k for k, summary in enumerate(summaries) if summary.rows]
        if not filled:
            raise InputError(f"No row starts before the horizon of {horizon:g}.")
        chosen, used = checked.some(filled).keep(_chosen), [summaries[k] for k in filled]
        data = UsedCells(
            cells=self._cells.some(filled).view(used_cells, chosen),
            header=self._header,
            roles=self.roles,
            rows=[summary.rows for summary in used],
            categorical={name for summary in summaries for name in summary.categorical},
            filled={name for summary in used for name in summary.filled},
        )
        return ShardedSample(
            data, filled, chosen, used, self._labels, memory_for_a_task(self._client)
        ), losses

    def _judge_input(self, reports: Sequence[Report[Any]], summaries: Sequence[Summary]) -> None:
        """Finish the checks that no shard can make alone."""
        roles, problems = self.roles, Problems()
        if counts := [summary.statuses for summary in summaries if summary.statuses is not None]:
            cells = (
                stacked(counts).group_by(pl.exclude(WEIGHT), maintain_order=True).sum().with_row_index(ROW)
            )
            with problems.noted():
                _, causes = read_statuses(status_table(cells, self._header, roles), roles, absent_ok=False)
                self.causes = Causes(causes, tuple(roles.favorable))
                self.causes.codes(roles.favorable, "favorable")
        pass_on(reports, problems, self._said)
        if not any(summary.inside for summary in summaries):
            fullest = max(range(len(summaries)), key=lambda k: len(summaries[k].centers))
            pass_on(self._cells.some([fullest]).map(reported, explain_emptiness, self._header, roles))
        for message in summaries[0].absences:
            if all(message in summary.absences for summary in summaries):
                warn(message)
        self._reading, self._assumed = _agreed(summaries, self.table.label)
        self.unit, self.has_years = self._reading.unit, self._reading.has_years
        self.late_entry = any(summary.late_entry for summary in summaries)
        self.longest = max(summary.longest for summary in summaries)
        self._excluded = sum(summary.excluded for summary in summaries)
        names = self._census.centers.values
        self._labels = {int(code): names[code] for summary in summaries for code in summary.centers}

    def _losses(self, checked: Shards[Checked], columns: frozenset[str]) -> dict[str, Any]:
        if columns not in self._accounts:
            known = (
                self._header,
                self.roles,
                self._census.centers.values,
                self.causes,
                self._reading.exit_dates,
            )
            report = checked.keep(_patterns).joined(reported, account, *known)
            self._accounts[columns] = pass_on(report.values())[0]
        return self._accounts[columns]

    def describe(self, sample: ShardedSample) -> dict[str, Any]:
        """The facts about the input that every result keeps."""
        losses = next(losses for known, losses in self._samples.values() if known is sample)
        options = asdict(self.roles) | {"adjust": self.adjust.text or None}
        read, incomplete = self._census.rows, losses["dropped_rows"]
        return {
            "cohort": {name: value for name, value in options.items() if value not in (None, [])},
            "source": self.table.label,
            "assumed": dict(self._assumed),
            "rows": len(sample),
            "patients": int(sample.centers.sizes.sum()),
            "centers": len(self._labels),
            "time_unit": self.unit,
            "entered": first_and_last_month(np.array(sample.entered)) if self.has_years else None,
            "excluded_rows": self._excluded,
            "row_counts": {
                "read": read,
                "filtered": read - incomplete - len(sample),
                "incomplete": incomplete,
                "analysed": len(sample),
            },
            **losses,
        }


def _agreed(summaries: Sequence[Summary], label: str) -> tuple[Reading, dict[str, str]]:
    """Each shard guesses for itself how text and bare numbers are meant, and the guesses must match."""
    readings = {summary.reading for summary in summaries if summary.reading is not None}
    assumed = dict.fromkeys(pair for summary in summaries for pair in summary.assumed.items())
    if len(readings) > 1 or len(dict(list(assumed))) < len(assumed):
        raise InputError(
            f"{label}: the dates, lengths or decimals read differently from one center to another. Store "
            "them as dates and numbers, with times of day at all centers or at none, and give time_unit "
            "(--time-unit)."
        )
    return readings.pop(), dict(list(assumed))


def _beside(cells: pl.DataFrame, more: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    return cells.hstack(more.select(names))


def _findings(checked: Checked) -> tuple[Report[Any], Summary]:
    return checked.report, checked.summary


def _chosen(checked: Checked) -> Chosen:
    assert checked.chosen is not None
    return checked.chosen


def _patterns(checked: Checked) -> Patterns | None:
    return checked.patterns
