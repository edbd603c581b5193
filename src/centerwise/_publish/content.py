"""What gets published: results reduced to plain tables, which every writer reads."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from centerwise._inputs.labels import label_text
from centerwise._inputs.status import Outcome
from centerwise._plots.style import Measure
from centerwise._runtime.arrays import Floats

_OVERVIEW = ["n", "observed", "estimate", "se", "lower", "upper", "p_value", "flag", "note"]


class Funnel(NamedTuple):
    points: pd.DataFrame  # center, axis
    limits: pd.DataFrame  # axis, lower, upper
    joined: bool


class Traces(NamedTuple):
    """Charts or curves on one time axis. Each series is (centers, times)."""

    centers: list[Any]
    times: NDArray[Any]
    series: dict[str, Floats]


@dataclass(frozen=True)
class Part:
    """One result. `traces` is called only when a report is written, with the most points that it may keep."""

    name: str
    measure: Measure
    outcomes: tuple[Outcome, ...]
    info: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    funnel: Funnel | None = None
    traces: Callable[[int], Traces] | None = None
    headline: bool = True  # whether it counts among the measures on which a center stands out

    def outcome_name(self, outcome: Outcome) -> str:
        """A cause's own word, or the status column's name where the cause is only a code."""
        roles = self.info["cohort"]
        if not all(label_text(cause).isdigit() for cause in outcome.causes):
            return outcome.label
        if isinstance(roles["event"], list):
            return outcome.label
        if len(roles.get("causes", [])) > 1:
            return f"{roles['event']} = {outcome.label}"
        return "event" if roles["event"].casefold() == "status" else str(roles["event"])

    def rows_of(self, table: pd.DataFrame, outcome: Outcome) -> "pd.Series[bool]":
        if "cause" not in table:
            return pd.Series(True, index=table.index)
        return table["cause"].map(label_text) == outcome.label


@dataclass(frozen=True)
class View:
    """One measure of one outcome at its last time: a row for each center."""

    part: Part
    outcome: Outcome

    @cached_property
    def centers(self) -> pd.DataFrame:
        table = self.part.tables["centers"]
        table = table[self.part.rows_of(table, self.outcome)]
        return (table[table["time"] == self.time] if "time" in table else table).reset_index(drop=True)

    @property
    def time(self) -> float:
        table = self.part.tables["centers"]
        return float(table["time"].max() if "time" in table else self.part.info["horizon"])

    @property
    def key(self) -> str:
        return self.part.measure.key

    @property
    def subject(self) -> str:
        return self.part.outcome_name(self.outcome)

    @property
    def method(self) -> str:
        """The measure's key, with the frailty distribution where there is one."""
        return "_".join(filter(None, (self.part.info.get("distribution"), self.key)))

    def numbers(self, column: str) -> Floats:
        if column not in self.centers:
            return np.full(len(self.centers), np.nan)
        return self.centers[column].to_numpy(dtype=float, na_value=np.nan)


class Skipped(NamedTuple):
    method: str
    reason: str
    general: bool  # the reason quotes nothing from the rows


@dataclass(frozen=True)
class Publication:
    """A profile is `combined`; otherwise the first part is the result, and the others come along with it."""

    parts: Sequence[Part]
    info: dict[str, Any]
    run: Callable[[], dict[str, Any]]
    combined: bool = False
    skipped: Sequence[Skipped] = ()
    files: dict[str, str] = field(default_factory=dict)

    @property
    def labels(self) -> list[Any]:
        return list(self.parts[0].tables["centers"]["center"].unique().tolist())

    @cached_property
    def views(self) -> list[View]:
        return [View(part, outcome) for part in self.parts for outcome in part.outcomes]

    @property
    def trace_points(self) -> int:
        """Points for each chart or curve, so that thousands of centers' still make a small report."""
        traced = sum(part.traces is not None for part in self.parts)
        return int(np.clip(1_200_000 / len(self.labels) / max(traced, 1), 12, 400))

    @property
    def flagging(self) -> list[View]:
        return [view for view in self.views if "flag" in view.centers]

    def tables(self) -> dict[str, pd.DataFrame]:
        first, *others = self.parts
        if not self.combined:
            along = {name: t for part in others for name, t in part.tables.items() if name == "components"}
            return first.tables | {part.name: part.tables["centers"] for part in others} | along
        own = {
            part.name if name == "centers" else f"{part.name}_{name}": table
            for part in self.parts
            for name, table in part.tables.items()
            if len(table)
        }
        return {"centers": self.overview()} | own

    def overview(self) -> pd.DataFrame:
        """One row for each center, measure and cause."""
        keys = ["center", "measure", "cause"]
        tables = [
            view.centers.assign(measure=view.method, cause=view.outcome.label).reindex(
                columns=keys + _OVERVIEW
            )
            for view in self.flagging
        ]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=keys + _OVERVIEW)

    def coefficients(self) -> pd.DataFrame:
        """One row for each term, measure and cause."""
        tables = [
            table[view.part.rows_of(table, view.outcome)].assign(
                cause=view.outcome.label, measure=view.method
            )
            for view in self.views
            if (table := view.part.tables.get("coefficients")) is not None
        ]
        return pd.concat(tables, ignore_index=True)


def slugs(names: Iterable[str], longest: int) -> list[str]:
    """Distinct names that are safe for files and worksheets."""
    made: list[str] = []
    for name in names:
        stem = re.sub(r"[\W_]+", "_", name.casefold()).strip("_")[:longest] or "x"
        slug, count = stem, 1
        while slug in made:
            count += 1
            slug = f"{stem[: longest - 1 - len(str(count))]}_{count}"
        made.append(slug)
    return made
