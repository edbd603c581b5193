"""Tables whose every column says what it is, so that disclosure need not guess."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import pandas as pd


class Role(Enum):
    CENTER = auto()  # a center's name
    KEY = auto()  # tells rows apart: a cause, a time, a group
    PATIENTS = auto()  # a count of patients
    EVENTS = auto()  # a count of events
    DERIVED = auto()  # anything from which those counts could be worked out
    CENSORED = auto()  # a count of patients lost to follow-up
    FROM_CENSORED = auto()  # derived from that count
    DETAIL = auto()  # the time of an event, or a step of a curve or chart
    CASE_MIX = auto()  # describes a center's patients, and so could name the center
    TERM = auto()  # the name of a model's term
    NOTE = auto()  # free text, which may quote counts and times
    SAFE = auto()


@dataclass(frozen=True)
class Column:
    """A `personal` figure tells a patient's own risk or time, in a center that has only a few."""

    name: str
    role: Role
    label: str
    unit: str = ""
    personal: bool = False


@dataclass(frozen=True)
class Layout:
    """The columns that a table may have. One that is not `listed` serves the report and gets no file."""

    title: str
    columns: tuple[Column, ...]
    listed: bool = True

    @cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    def plus(self, *columns: Column) -> "Layout":
        """With further columns, which replace those of the same name."""
        return replace(self, columns=(*self.columns, *columns))


class UndeclaredError(TypeError):
    """A measure gave a table or column that it has not declared."""


@dataclass(frozen=True)
class Table:
    layout: Layout
    frame: pd.DataFrame

    def __post_init__(self) -> None:
        undeclared = [name for name in self.frame.columns if name not in self.layout.by_name]
        if undeclared:
            raise UndeclaredError(f"The table {self.layout.title!r} has undeclared columns: {undeclared}.")

    @property
    def columns(self) -> list[Column]:
        return [self.layout.by_name[name] for name in self.frame.columns]

    def named(self, *roles: Role) -> list[str]:
        return [column.name for column in self.columns if column.role in roles]

    def holding(self, frame: pd.DataFrame) -> "Table":
        return Table(self.layout, frame)


CENTER = Column("center", Role.CENTER, "Center")
CAUSE = Column("cause", Role.KEY, "Event")
TIME = Column("time", Role.KEY, "Up to", "time")
GROUP = Column("group", Role.KEY, "Group")
PATIENTS = Column("n", Role.PATIENTS, "Patients")
OBSERVED = Column("observed", Role.EVENTS, "Observed events")
EXPECTED = Column("expected", Role.DERIVED, "Expected events")
NOTE = Column("note", Role.NOTE, "Note")
TERM = Column("term", Role.TERM, "Term")
ESTIMATES = (
    Column("estimate", Role.DERIVED, "Estimate"),
    Column("se", Role.DERIVED, "Standard error"),
    Column("lower", Role.DERIVED, "Lower limit"),
    Column("upper", Role.DERIVED, "Upper limit"),
    Column("p_value", Role.DERIVED, "p-value"),
)
CENTERS = Layout(
    "Each center's estimate, interval and flag",
    (CENTER, CAUSE, TIME, PATIENTS, OBSERVED, *ESTIMATES, Column("flag", Role.SAFE, "Flag"), NOTE),
)
COEFFICIENTS = Layout(
    "The risk model's coefficients, on the log scale",
    (TERM, *ESTIMATES, CAUSE, Column("stage", Role.KEY, "Stage")),
)
RANKS = replace(CENTERS, title="Each center's rank and its interval").plus(
    Column("rank", Role.DERIVED, "Rank")
)
RELIABILITY = replace(CENTERS, title="How reliable each center's estimate is").plus(
    Column("bootstrap_se", Role.DERIVED, "Bootstrap standard error"),
    Column("reliability", Role.DERIVED, "Reliability"),
)
