"""The flags. None has a default here: what is not given falls to the study file, then to the library."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from centerwise._model.options import Declared

_Command = TypeVar("_Command", bound=Callable[..., Any])


class Values(click.ParamType):  # type: ignore[type-arg]
    """A comma-separated list."""

    name = "a,b"

    def __init__(self, each: Any = click.STRING) -> None:
        self.each = each

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if isinstance(value, str):
            return [self.each.convert(part.strip(), param, ctx) for part in value.split(",")]
        return value if isinstance(value, list) else [value]


class Structured(click.ParamType):  # type: ignore[type-arg]
    """Text on the command line; a study file may give a list, a table or a number instead."""

    def __init__(self, name: str) -> None:
        self.name = name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value


class Weights(click.ParamType):  # type: ignore[type-arg]
    """A word, or CENTER=WEIGHT pairs."""

    name = "weights"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str) or "=" not in value:
            return value
        pairs = (pair.rpartition("=") for pair in value.split(","))
        return {center.strip(): click.FLOAT(weight, param, ctx) for center, _, weight in pairs}


FORMULA, COLUMNS = Structured("formula"), Structured("column")


def flag(name: str, help: str, type: Any = click.STRING, **more: Any) -> click.Option:
    kind = click.Choice(type) if isinstance(type, tuple) else type
    return click.Option([f"--{name}"], help=help, type=kind, default=None, **more)


def switch(name: str, help: str) -> click.Option:
    return click.Option([f"--{name}/--no-{name}"], help=help, default=None)


def with_flags(*options: click.Parameter) -> Callable[[_Command], _Command]:
    def decorate(command: _Command) -> _Command:
        assert isinstance(command, click.Command)
        command.params.extend(options)
        return command

    return decorate


FILE = [
    flag("encoding", "The text encoding, if it is not UTF-8, UTF-16 or cp1252."),
    flag("separator", "The field separator, if it is not detected."),
    flag("decimal", "The decimal mark, if the file leaves doubt.", (".", ",")),
    flag("date-format", "How dates are written, such as %d/%m/%Y, if the file leaves doubt."),
    flag("sheet", "The worksheet's name or number; or the table in an R file or a zip.", Structured("sheet")),
    flag("catalog", "A SAS format catalog, if it does not lie beside the file.", metavar="FILE"),
]
COHORT = [
    flag("center", "The column that names each row's center.  [required]"),
    flag(
        "time",
        "The column of follow-up lengths or exit dates; or one for each event column. Without it the "
        "outcome is yes or no.",
        COLUMNS,
    ),
    flag("event", "The status column, or a 0/1 column for each cause: a,b.  [required]", COLUMNS),
    flag("adjust", 'Risk factors, such as "age + C(stage) + cr(bmi, df=3)".', FORMULA),
    flag("causes", "The status values that are events, unless the column is 0/1.", Values()),
    flag("censored", 'The status values that are censoring, if there are several. "" is a blank.', Values()),
    flag("favorable", "Causes that are good news, such as transplant.", Values()),
    flag("entry", "The column of calendar entry, dates or numbers."),
    flag("start", "The column of late-entry times."),
    flag("id", "The patient key."),
    flag("missing", "What to do with missing values.  [default: drop]", ("drop", "error", "indicator")),
    click.Option(
        ["missing_codes", "--missing-code", "--missing-codes"],
        help="COLUMN=VALUE means unknown; VALUE alone does in the status and covariates. Repeat as needed.",
        multiple=True,
        metavar="COLUMN=VALUE",
    ),
    flag("where", "The rows to keep, such as \"age >= 18 and sex == 'F'\"."),
    flag("closing", "The data's cut-off. Later and empty exits are censored there.", Structured("date")),
    flag("period", "FIRST,LAST: count only time at risk between these dates.", Values()),
    flag("landmark", "Keep those still event-free after this time, and restart their clock.", float),
    flag("time-unit", "The unit of lengths, such as days or months."),
    flag(
        "epoch",
        "Whose day numbers the dates are, if they lost their format.",
        click.Choice(["excel", "sas", "stata", "r"], case_sensitive=False),
    ),
]
CONFIG = flag(
    "config", "A study file (TOML) or a run.json with the same keys. Flags override it.", metavar="FILE"
)
INPUT = [click.Argument(["data"], required=False, metavar="FILE"), *COHORT]
OUT = flag("out", "A folder for the report, the workbook, each table and run.json.", metavar="DIR")
PROGRESS = switch("progress", "Report on long work.  [default: on]")
FORMAT = flag("format", "What to print.  [default: table]", ("table", "csv", "json"))
FIGURES = flag("figures", "The figure files under --out, or none.  [default: png,svg,pdf]", Values())
DISCLOSURE = [
    flag("suppress", "Hide counts from 1 to one less than this, and what would reveal them.", int),
    switch("anonymize", "Replace center names by codes."),
    flag("key", "The file of codes, read if it exists.  [default: DIR-key.csv]", metavar="FILE"),
    flag("only", "Write the copy for this center, with the others unnamed.", Structured("center")),
]
EXTRA_FILES = [
    switch("each-center", "Also write every center's own HTML and PDF, to DIR-centers."),
    switch("patient-lists", "Also write each center's patients, to DIR-patients. Not with --suppress."),
    switch("bom", "Start CSV files with the mark that makes Excel read them as UTF-8."),
]
OUTPUT = [FORMAT, OUT, FIGURES, *EXTRA_FILES, *DISCLOSURE, PROGRESS, CONFIG, *FILE]
SCHEDULER = flag("scheduler", "Work on this Dask cluster; patient data go to its workers.", metavar="ADDRESS")

_TYPES: dict[str, Any] = {
    "text": click.STRING,
    "column": click.STRING,
    "path": click.STRING,
    "number": float,
    "whole": int,
    "numbers": Values(click.FLOAT),
    "causes": Values(),
    "words": Values(),
    "weights": Weights(),
    "any": Structured("text"),
}


def declared_flag(item: Declared) -> click.Option:
    name, option = item.name.replace("_", "-"), item.option
    if option.takes == "switch":
        return switch(name, option.help)
    default = option.default_words or item.default
    note = "" if default is None else "  [required]" if default == "required" else f"  [default: {default}]"
    if option.takes == "pairs":
        return flag(name, option.help, multiple=True, metavar="NAME=VALUE")
    metavar = "FILE" if option.takes == "path" else None
    return flag(name, option.help + note, option.choices or _TYPES[option.takes], metavar=metavar)
