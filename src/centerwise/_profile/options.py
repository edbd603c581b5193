"""The profile's own options, and those that it passes on. Nothing here imports a heavy library."""

from dataclasses import dataclass, replace
from typing import Any

from centerwise._measures.registry import METHODS
from centerwise._model.method import Method, Step
from centerwise._model.options import CAUSE, MULTIPLICITY, NULL, UNSET, Declared, Option, StudyOptions


@dataclass(frozen=True, kw_only=True)
class ProfileOptions(StudyOptions):
    cause: Any = replace(CAUSE, help="One cause, or several to pool.", default_words="each cause").default()
    methods: Any = Option("The measures to run.", "words", default_words="all").default()
    primary: Any = Option(
        "The measure that decides, chosen in advance.", default_words="the first that can"
    ).default()
    benchmark: str = Option(
        "Whether all measures compare with the average patient, or each with its own default.",
        choices=("patients", "own"),
        in_format_1="own",
    ).default("patients")
    null: Any = NULL.default()
    multiplicity: Any = MULTIPLICITY.default()
    title: Any = Option("The report's heading.").default()
    labels: Any = Option(
        "NAME=WORDS, a readable name for a column, or for a level as COLUMN[LEVEL]. Repeat as needed.",
        "pairs",
    ).default()


def steps() -> dict[str, tuple[Method, Step]]:
    return {step.key: (method, step) for method in METHODS.values() for step in method.steps}


def names_in_profile(method: Method) -> dict[str, Declared]:
    """The method's options that the profile passes on, by the names that they have there."""
    return {
        item.name if item.option.in_profile is True else str(item.option.in_profile): item
        for item in method.options.declared()
        if item.option.in_profile
    }


def passed_on() -> list[Declared]:
    found: dict[str, Declared] = {}
    for method in METHODS.values():
        for name, item in names_in_profile(method).items() if method.steps else ():
            default = item.default if item.option.profile_default is UNSET else item.option.profile_default
            found.setdefault(name, Declared(name, default, item.option))
    return list(found.values())


def of_format_1(options: dict[str, Any]) -> dict[str, Any]:
    """A stored run keeps to the measures of its day."""
    return {"methods": [key for key, (_, step) in steps().items() if step.since_format == 1]} | options
