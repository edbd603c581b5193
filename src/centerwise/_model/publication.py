"""What gets published: results reduced to declared tables and facts, which every writer reads."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from centerwise._inference.flags import NOT_ASSESSED
from centerwise._inputs.labels import label_text
from centerwise._inputs.status import Outcome
from centerwise._model import facts, phrases
from centerwise._model.document import Amount
from centerwise._model.facts import Facts
from centerwise._model.measure import Measure
from centerwise._model.tables import CENTERS, Column, Layout, Role, Table
from centerwise._runtime.arrays import Flags, Floats

# Below this many patients, a center's means and curves are a patient's own.
FEW_PATIENTS = 5
_MEASURE = Column("measure", Role.KEY, "Measure")
_OVERVIEW = [
    "center",
    "measure",
    "cause",
    "n",
    "observed",
    "estimate",
    "se",
    "lower",
    "upper",
    "p_value",
    "flag",
    "note",
]
VERDICTS = Layout(
    "The verdict on each center: an alarm, an alert or none",
    (*CENTERS.columns, _MEASURE, Column("grade", Role.SAFE, "Grade")),
    listed=False,
)


@dataclass(frozen=True)
class Funnel:
    """`axis` is in the order of the centers. Each table of `limits`, by level, has axis, lower and upper."""

    axis: Floats
    limits: Mapping[float, pd.DataFrame]
    joined: bool

    def without(self, hidden: Flags) -> "Funnel":
        if not hidden.any():
            return self
        axis = np.where(hidden, np.nan, self.axis)
        # The limits pass through every center's place on the axis, and their grid ends at two of them.
        shown = axis[np.isfinite(axis)].astype(np.float32)
        limits = {
            level: line[np.isin(line["axis"].to_numpy(np.float32), shown)]
            for level, line in self.limits.items()
        }
        return Funnel(axis, limits, self.joined)


@dataclass(frozen=True)
class Traces:
    """Charts or curves on one time axis. Each series is (centers, times), and NaN where it is withheld."""

    times: NDArray[Any]
    series: dict[str, Floats]


def trace_points(centers: int) -> int:
    """Few enough that thousands of centers' traces still make a small report."""
    return int(np.clip(100_000 / centers, 12, 200))


@dataclass(frozen=True)
class TermReach:
    """How few patients, events and centers a model's term singles out."""

    patients: float
    events: float
    centers: float


@dataclass(frozen=True, kw_only=True)
class Part:
    """One result. The costly members are functions, called only when a file needs them.

    Attributes:
        terms: What is known of each model term. Restricted copies withhold any other term.
        pooled: A profile's addition for all unfavorable causes together.
    """

    name: str
    measure: Measure
    outcomes: tuple[Outcome, ...]
    facts: Facts
    tables: Mapping[str, Table]
    funnel: Callable[[], Funnel] | None = None
    traces: Callable[[], Traces] | None = None
    terms: Callable[[], Mapping[str, TermReach]] = dict
    pooled: bool = False

    def frame(self, name: str) -> pd.DataFrame:
        return self.tables[name].frame

    @cached_property
    def views(self) -> list["View"]:
        return [View(self, outcome) for outcome in self.outcomes]

    @cached_property
    def labels(self) -> list[Any]:
        return list(self.frame("centers")["center"].unique().tolist())

    @cached_property
    def drawn_traces(self) -> Traces | None:
        return None if self.traces is None else self.traces()

    def settled(self) -> "Part":
        """With its funnel and traces worked out now, so that it no longer holds the result's rows."""
        return replace(self, funnel=_called_now(self.funnel), traces=_called_now(self.traces))

    def heading(self, time: float | None = None) -> str:
        outcome, unit = self.facts.get(facts.OUTCOME), self.facts[facts.TIME_UNIT]
        title = f"{self.measure.title} for {outcome}" if outcome else self.measure.title
        time = self.facts.get(facts.HORIZON) if time is None else time
        return title if time is None else f"{title}, up to {time:g} {unit or ''}".rstrip()


def _called_now(function: Callable[[], Any] | None) -> Callable[[], Any] | None:
    if function is None:
        return None
    value = function()
    return lambda: value


def outcome_name(known: Facts, outcome: Outcome) -> str:
    """A cause's own word, or the status column's name where the cause is only a code."""
    roles = known[facts.COHORT]
    if isinstance(roles["event"], list):
        return " or ".join(phrases.readable(known, str(cause)) for cause in outcome.causes)
    column = str(roles["event"])
    words = [phrases.readable(known, column, cause) for cause in outcome.causes]
    if not all(word.isdigit() for word in words):
        return " or ".join(words)
    if len(roles.get("causes", [])) > 1:
        return f"{phrases.readable(known, column)} = {' or '.join(words)}"
    name = phrases.readable(known, column)
    return "event" if name.casefold() == "status" else name


def rows_of(frame: pd.DataFrame, outcome: Outcome) -> Flags:
    if "cause" not in frame:
        return np.ones(len(frame), dtype=bool)
    causes = frame["cause"]
    return causes.isin([cause for cause in causes.unique() if label_text(cause) == outcome.label]).to_numpy()


@dataclass(frozen=True)
class View:
    """One measure of one outcome at one time, by default the last: a row for each center."""

    part: Part
    outcome: Outcome
    at: float | None = None

    @property
    def measure(self) -> Measure:
        return self.part.measure

    @cached_property
    def time(self) -> float | None:
        frame = self.part.frame("centers")
        if self.at is None and "time" in frame:
            return float(frame["time"].max())
        return self.part.facts.get(facts.HORIZON) if self.at is None else self.at

    def select(self, table: str) -> pd.DataFrame:
        frame = self.part.frame(table)
        chosen = rows_of(frame, self.outcome)
        return frame[chosen & (frame["time"] == self.time) if "time" in frame else chosen].reset_index(
            drop=True
        )

    @cached_property
    def centers(self) -> pd.DataFrame:
        return self.select("centers")

    @cached_property
    def subject(self) -> str:
        return outcome_name(self.part.facts, self.outcome)

    @cached_property
    def flags(self) -> NDArray[Any]:
        return self.centers["flag"].to_numpy(dtype=object)

    @cached_property
    def _amounts(self) -> Callable[[int], Amount | None]:
        return self.measure.amounts(self)

    @cached_property
    def _judged(self) -> list[bool]:
        return [
            flag != NOT_ASSESSED and not small for flag, small in zip(self.flags, self.too_small, strict=True)
        ]

    def is_judged(self, j: int) -> bool:
        return self._judged[j]

    def amount(self, j: int) -> Amount | None:
        """A center that is too small to judge gets no finding in words."""
        return self._amounts(j) if self.is_judged(j) else None

    @cached_property
    def _numbers(self) -> dict[str, Floats]:
        return {}

    def numbers(self, column: str) -> Floats:
        """NaN where a figure is withheld, or the table has no such column."""
        if column not in self._numbers:
            cells = self.centers.get(column, pd.Series(np.nan, index=self.centers.index))
            self._numbers[column] = cells.to_numpy(dtype=float, na_value=np.nan)
        return self._numbers[column]

    @cached_property
    def too_small(self) -> Flags:
        """Centers that get no finding in words. One whose size is hidden may be among them."""
        return ~(self.numbers("n") >= FEW_PATIENTS)


@dataclass(frozen=True)
class Skipped:
    method: str
    reason: str
    general: bool  # the reason quotes nothing from the rows


@dataclass(frozen=True, kw_only=True)
class Publication:
    """A profile is `combined`; otherwise the first part is the result, and the others come along with it.

    Attributes:
        options: What `--config` needs to repeat the run, beyond the cohort's arguments.
        source: The input's path, reading options and checksum.
        files: Further files by name, which no restricted copy has.
    """

    parts: Sequence[Part]
    facts: Facts
    options: Facts
    source: Callable[[], dict[str, Any]]
    combined: bool = False
    skipped: Sequence[Skipped] = ()
    files: Mapping[str, str] = field(default_factory=dict)

    @property
    def labels(self) -> list[Any]:
        return self.parts[0].labels

    @cached_property
    def views(self) -> list[View]:
        return [view for part in self.parts for view in part.views]

    @property
    def flagging(self) -> list[View]:
        """The views whose flags are about care."""
        return [view for view in self.views if "flag" in view.centers and view.measure.of_care]

    def tables(self) -> dict[str, Table]:
        """Every table that gets a file, by the file's name."""
        first, *others = self.parts
        if not self.combined:
            along = {name: table for part in others for name, table in part.tables.items()}
            along |= {part.name: part.tables["centers"] for part in others}
            tables = dict(first.tables) | {name: t for name, t in along.items() if name not in first.tables}
            return {name: table for name, table in tables.items() if table.layout.listed}
        own = {
            part.name if name == "centers" else f"{part.name}_{name}": _titled(table, part)
            for part in self.parts
            for name, table in part.tables.items()
            if len(table.frame) and table.layout.listed
        }
        return {"verdicts": self.verdicts(), "centers": self.overview()} | own

    def verdicts(self) -> Table:
        names = ["center", "cause", "measure", "estimate", "lower", "upper", "p_value", "flag", "grade"]
        frames = [part.frame("verdicts")[names] for part in self.parts if "verdicts" in part.tables]
        return Table(
            VERDICTS, pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=names)
        )

    def overview(self) -> Table:
        frames = [
            view.centers.assign(measure=view.measure.key, cause=view.outcome.label).reindex(columns=_OVERVIEW)
            for view in self.flagging
            if not view.part.pooled
        ]
        layout = Layout("Every measure of every center, for each cause", (*CENTERS.columns, _MEASURE))
        return Table(
            layout, pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=_OVERVIEW)
        )

    def coefficients(self) -> pd.DataFrame:
        """One row for each term, measure and cause."""
        frames = [
            view.select("coefficients").assign(cause=view.outcome.label, measure=view.measure.key)
            for view in self.views
            if "coefficients" in view.part.tables and view.measure.of_care and not view.part.pooled
        ]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _titled(table: Table, part: Part) -> Table:
    subjects = phrases.joined([view.subject for view in part.views])
    return Table(
        replace(table.layout, title=f"{part.measure.short} for {subjects}. {table.layout.title}"), table.frame
    )


def slugs(names: Iterable[str], longest: int) -> list[str]:
    """Distinct names that are safe for files and worksheets."""
    made: dict[str, None] = {}
    for name in names:
        stem = re.sub(r"[\W_]+", "_", name.casefold()).strip("_")[:longest] or "x"
        slug, count = stem, 1
        while slug in made:
            count += 1
            slug = f"{stem[: longest - 1 - len(str(count))]}_{count}"
        made[slug] = None
    return list(made)
