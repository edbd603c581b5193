"""Turn guessed roles into the flags of a first command. Words in capitals are for the user to fill in."""

import keyword
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from centerwise._errors import InputError
from centerwise._inputs.labels import label_text, match_key
from centerwise._inputs.moments import read_moments
from centerwise._inputs.survey import names
from centerwise._inputs.survey.columns import UNCLEAR_DATE, Column
from centerwise._inputs.survey.roles import Guess
from centerwise._inputs.table import Table

_CENSORING = r"alive|living|censored|censor|waiting|lost|ltfu|lost to follow.?up|no event|n|no"
_ADVERSE = r"dead|died|death|deceased|expired|relapsed?|failed|failure|event|y|yes"
_FAVORABLE = r"transplant(ed)?"


def suggested_flags(table: Table, guess: Guess) -> list[str]:
    flags = ["--center", _name(guess.center), "--event", _name(guess.event)]
    flags += _time_flags(table, guess)
    if guess.event:
        flags += status_flags(guess.event)
    if guess.parameter:
        flags += ["--where", parameter_filter(guess.parameter)]
    if guess.covariates:
        flags += ["--adjust", " + ".join(term(column) for column in guess.covariates)]
    if guess.event:
        flags += code_flags(guess.event, guess.event.unknown_statuses())
    for column in (guess.length, *guess.covariates):
        if column:
            flags += code_flags(column, column.codes)
    return [*flags, "--horizon", "TIME"]


def _name(column: Column | None) -> str:
    return column.name if column else "COLUMN"


def _time_flags(table: Table, guess: Guess) -> list[str]:
    if guess.length or not (guess.entry and guess.exit):
        flags = ["--time", _name(guess.length)]
        if guess.start:
            flags += ["--start", guess.start.name]
        if guess.start and guess.id:
            flags += ["--id", guess.id.name]
        return flags
    flags = ["--entry", guess.entry.name, "--time", guess.exit.name]
    if guess.entry.is_day_number:
        flags += ["--epoch", "EPOCH"]
    if UNCLEAR_DATE in (guess.entry.kind, guess.exit.kind):
        try:
            # One column can settle the order of day and month for both.
            read_moments(table, [guess.entry.name, guess.exit.name])
        except InputError:
            flags += ["--date-format", "DATE_FORMAT"]
    if open_exits(guess):
        flags += ["--closing", "CLOSING_DATE"]
    flags += code_flags(guess.entry, placeholder_days(guess.entry))
    early = [day for day in placeholder_days(guess.exit) if day < "2000"]
    return flags + code_flags(guess.exit, early)


def open_exits(guess: Guess) -> int:
    """How many patients have no real exit date."""
    if guess.exit is None:
        return 0
    return int((guess.exit.values.missing | guess.exit.placeholders()).sum())


def placeholder_days(column: Column) -> list[str]:
    days = np.unique(np.floor(column.numbers()[column.placeholders()]))
    return [str(np.datetime64(int(day), "D")) for day in days]


def status_flags(event: Column) -> list[str]:
    """The flags that say which values are events, where 0 and 1 do not speak for themselves."""
    unknown = event.unknown_statuses()
    values = [value for value in event.values.values if value not in unknown]
    keys = {match_key(value) for value in values}
    if names.is_cdisc_censoring(event.name) and 0 in keys:
        reasons = [value for value in values if match_key(value) != 0]
        return ["--causes", "0", *(["--censored", _joined(reasons)] if len(reasons) > 1 else [])]
    blank = ["--censored", ""] if len(values) == 1 and event.values.missing.any() else []
    # Under a name that speaks of censoring or of survival, 1 and "yes" may mean either.
    either_way = names.mentions_censoring(event.name) or names.is_survival(event.name)
    if named := _by_meaning(event, values, either_way):
        return named + blank
    if keys <= {0, 1} and not either_way:
        return blank
    if len(values) > 2 and 0 not in keys:
        return ["--causes", "EVENT_VALUES", "--censored", "CENSORED_VALUES"]
    return ["--causes", "EVENT_VALUES", *blank]


def _by_meaning(event: Column, values: list[Any], either_way: bool) -> list[str]:
    """Flags for a status in words, if every word is a familiar one."""
    meanings = {value: str(event.value_labels.get(value, value)).strip().lower() for value in values}
    if either_way and set(meanings.values()) & {"y", "yes", "n", "no"}:
        return []
    censored, adverse, favorable = (
        [value for value in values if re.fullmatch(pattern, meanings[value])]
        for pattern in (_CENSORING, _ADVERSE, _FAVORABLE)
    )
    if not adverse or len(censored + adverse + favorable) < len(values):
        return []
    flags = ["--causes", _joined(adverse + favorable)]
    if len(censored) > 1:
        flags += ["--censored", _joined(censored)]
    if favorable:
        flags += ["--favorable", _joined(favorable)]
    return flags


def _joined(values: Sequence[Any]) -> str:
    return ",".join(label_text(value) for value in values)


def code_text(code: object) -> str:
    """Without the noise that single precision adds to 999.9."""
    return f"{code:.7g}" if isinstance(code, float) and not code.is_integer() else label_text(code)


def code_flags(column: Column, codes: Sequence[Any]) -> list[str]:
    return [word for code in codes for word in ("--missing-code", f"{column.name}={code_text(code)}")]


def quoted(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def term(column: Column) -> str:
    return f"C({quoted(column.name)})" if column.is_coded_category() else quoted(column.name)


def parameter_filter(parameter: Column) -> str:
    value = "OS" if "OS" in parameter.values.values else "PARAMETER"
    return f"{parameter.name} == '{value}'"
