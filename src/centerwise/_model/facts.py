"""Facts about a run. Each says what it is, so that disclosure need not guess. Users see them as `.info`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")


class Kind(Enum):
    SAFE = auto()  # tells nothing of any center or small count
    TEXT = auto()  # the user's own words, such as a formula, which may name a center
    COUNT = auto()  # of patients, rows or events
    COUNTS = auto()  # parts of a total, by name
    DERIVED = auto()  # a small count could be worked out from it
    BY_CENTER = auto()  # keyed by centers' names
    QUOTES = auto()  # messages, which may quote anything from the rows


@dataclass(frozen=True)
class Fact(Generic[_Value]):
    """One without a kind is withheld from every restricted copy."""

    name: str
    kind: Kind | None = field(default=None, compare=False)


class Facts:
    """Immutable, and typed by its keys."""

    def __init__(self, values: Mapping[Fact[Any], Any] | None = None) -> None:
        self._values = dict(values or {})

    def __getitem__(self, fact: Fact[_Value]) -> _Value:
        return self._values[fact]  # type: ignore[no-any-return]

    def __contains__(self, fact: Fact[Any]) -> bool:
        return fact in self._values

    def __or__(self, other: "Facts | Mapping[Fact[Any], Any]") -> "Facts":
        return Facts(self._values | dict(other.items()))

    def get(self, fact: Fact[_Value]) -> _Value | None:
        return self._values.get(fact)

    def option(self, name: str) -> Any:
        return self._values.get(Fact(name))

    def items(self) -> Iterator[tuple[Fact[Any], Any]]:
        return iter(self._values.items())

    def without(self, *names: str) -> "Facts":
        return Facts({fact: value for fact, value in self.items() if fact.name not in names})

    def as_dict(self) -> dict[str, Any]:
        return {fact.name: value for fact, value in self.items()}


# A suppressed count is in words.
Count = int | str

METHOD = Fact[str]("method", Kind.SAFE)
OUTCOME = Fact[str | None]("outcome", Kind.TEXT)
HORIZON = Fact[float]("horizon", Kind.SAFE)
CAUSE = Fact[list[Any]]("cause", Kind.TEXT)
LEVEL = Fact[float]("level", Kind.SAFE)
COHORT = Fact[dict[str, Any]]("cohort", Kind.TEXT)
SOURCE = Fact[str]("source", Kind.TEXT)
ASSUMED = Fact[dict[str, str]]("assumed", Kind.TEXT)
ROWS = Fact[Count]("rows", Kind.COUNT)
PATIENTS = Fact[Count]("patients", Kind.COUNT)
CENTERS = Fact[int]("centers", Kind.SAFE)
TIME_UNIT = Fact[str | None]("time_unit", Kind.TEXT)
ENTERED = Fact[list[str] | None]("entered", Kind.SAFE)
EXCLUDED_ROWS = Fact[Count]("excluded_rows", Kind.COUNT)
ROW_COUNTS = Fact[dict[str, Count]]("row_counts", Kind.COUNTS)
DROPPED_ROWS = Fact[Count]("dropped_rows", Kind.COUNT)
DROPPED_BY_COLUMN = Fact[dict[str, Count]]("dropped_by_column", Kind.COUNTS)
DROPPED_BY_CENTER = Fact[dict[str, int]]("dropped_by_center", Kind.BY_CENTER)
EVENTS = Fact[Count]("events", Kind.COUNT)
EVENTS_BY_CAUSE = Fact[dict[str, Count]]("events_by_cause", Kind.COUNTS)
CONVERGED = Fact[bool]("converged", Kind.SAFE)
MODELS = Fact[dict[str, dict[str, Any]]]("models", Kind.TEXT)
LOGLIK = Fact[float]("loglik", Kind.DERIVED)
WARNINGS = Fact[list[str]]("warnings", Kind.QUOTES)
VERSION = Fact[str]("version", Kind.SAFE)
NULL = Fact[str]("null", Kind.SAFE)
MULTIPLICITY = Fact[str | None]("multiplicity", Kind.SAFE)
NULL_FIT = Fact[list[dict[str, Any]]]("null_fit", Kind.DERIVED)
RELIABILITY = Fact[float]("iur", Kind.SAFE)
TITLE = Fact[str]("title", Kind.TEXT)
LABELS = Fact[dict[str, Any] | None]("labels", Kind.TEXT)
SUPPRESS = Fact[int]("suppress", Kind.SAFE)
ANONYMIZE = Fact[bool]("anonymize", Kind.SAFE)
ONLY = Fact[str]("only", Kind.SAFE)

# What `Cohort.info` has.
OF_THE_INPUT: tuple[Fact[Any], ...] = (
    COHORT,
    SOURCE,
    ASSUMED,
    ROWS,
    PATIENTS,
    CENTERS,
    TIME_UNIT,
    ENTERED,
    EXCLUDED_ROWS,
    ROW_COUNTS,
    DROPPED_ROWS,
    DROPPED_BY_COLUMN,
    DROPPED_BY_CENTER,
)
