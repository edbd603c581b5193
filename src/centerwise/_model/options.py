"""A measure's options, declared once for its checks, its flags, the profile and run.json.

Nothing here imports a heavy library, so that `centerwise --help` stays quick.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from centerwise._model.facts import Fact, Facts, Kind
from centerwise._runtime.options import check_level, choice, whole

# What a flag reads. "any" is text on the command line, and whatever a study file gives.
Takes = Literal[
    "text",
    "column",
    "number",
    "whole",
    "switch",
    "numbers",
    "causes",
    "words",
    "pairs",
    "weights",
    "path",
    "any",
]
UNSET: Any = object()


@dataclass(frozen=True)
class Option:
    help: str
    takes: Takes = "text"
    choices: tuple[str, ...] = ()
    check: Callable[[str, Any], Any] | None = None  # returns the value to keep
    default_words: str | None = None  # for the help, where the default is not a plain value
    in_profile: bool | str = False  # whether the profile passes it on, or the name under which it does
    profile_default: Any = UNSET
    in_format_1: Any = UNSET  # its value in runs that were stored before it existed
    new_in_format_2: bool = False  # another command had this key first, and keeps it in older study files
    by_center: bool = False  # its value may be keyed by centers' names

    def default(self, value: Any = None) -> Any:
        """The dataclass field that declares this option."""
        return field(default=value, metadata={"option": self})

    @property
    def kind(self) -> Kind:
        if self.by_center:
            return Kind.BY_CENTER
        plain = self.choices or self.takes in ("number", "whole", "switch", "numbers")
        return Kind.SAFE if plain else Kind.TEXT


@dataclass(frozen=True)
class Declared:
    name: str
    default: Any
    option: Option


@dataclass(frozen=True, kw_only=True)
class Options:
    """The base of options classes. Building one checks each value."""

    @classmethod
    def declared(cls) -> list[Declared]:
        return [Declared(item.name, item.default, item.metadata["option"]) for item in fields(cls)]

    def __post_init__(self) -> None:
        for item in self.declared():
            value = getattr(self, item.name)
            if value is None and item.default is None:
                continue
            if item.option.choices:
                choice(item.name, value, item.option.choices)
            if item.option.check:
                value = item.option.check(item.name, value)
            object.__setattr__(self, item.name, bool(value) if item.option.takes == "switch" else value)

    def recorded(self, **resolved: Any) -> Facts:
        """For `.info` and run.json. `resolved` replaces values that JSON cannot keep, or that were worked
        out.
        """
        return Facts(
            {
                Fact(item.name, item.option.kind): resolved.get(item.name, getattr(self, item.name))
                for item in self.declared()
            }
        )


def at_least(least: int) -> Callable[[str, Any], int]:
    return lambda name, value: whole(name, value, least)


HORIZON = Option("Follow-up is cut here, in the unit of --time.", "number", default_words="required")
CAUSE = Option("The cause to study, or several to pool.", "causes")
LEVEL = Option("The confidence level.", "number", check=lambda _, level: check_level(level))
TIMES = Option("When to report.", "numbers", default_words="the horizon")
SEED = Option("The seed of all resampling.", "whole", check=at_least(0))
MIN_SIZE = Option(
    "Centers with fewer patients are not assessed.",
    "whole",
    check=at_least(0),
    in_profile=True,
    profile_default=None,
)
NULL = Option(
    "What centers are tested against.",
    choices=("theoretical", "empirical", "individualized", "overdispersed"),
    default_words="theoretical",
)
MULTIPLICITY = Option(
    "The allowance for testing many centers.", choices=("none", "fdr", "bonferroni"), default_words="none"
)


@dataclass(frozen=True, kw_only=True)
class StudyOptions(Options):
    horizon: Any = HORIZON.default()
    level: float = LEVEL.default(0.95)


@dataclass(frozen=True, kw_only=True)
class CauseOptions(StudyOptions):
    cause: Any = CAUSE.default()
