"""The flags. None has a default here: what is not given falls to the study file, then to the library."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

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
    flag("sheet", "The worksheet's name or number.", Structured("sheet")),
    flag("catalog", "A SAS format catalog, if it does not lie beside the file.", metavar="FILE"),
]
COHORT = [
    flag("center", "The column that names each row's center.  [required]"),
    flag(
        "time",
        "The column of follow-up lengths or exit dates; or one for each event column.  [required]",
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
HORIZON = flag("horizon", "Follow-up is cut here, in the unit of --time.  [required]", float)
CAUSE = flag("cause", "The cause to study, or several to pool.", Values())
LEVEL = flag("level", "The confidence level.  [default: 0.95]", float)
TIMES = flag("times", "When to report.  [default: the horizon]", Values(click.FLOAT))
TIES = flag("ties", "The rule for tied events.  [default: breslow]", ("breslow", "efron"))
INTERVAL = flag("interval", "The kind of interval.  [default: skewed]", ("skewed", "wald"))
VARIANCE = flag("variance", "Whether to count every source of error.  [default: full]", ("full", "fixed"))
RECURRENT = flag(
    "recurrent",
    "Whether to allow for patients who have several events.  [default: overdispersed]",
    ("overdispersed", "poisson"),
)
MEAN_MODEL = [
    flag(
        "mean-model", "The RMST's model; linear is the paper's.  [default: flexible]", ("flexible", "linear")
    ),
    flag(
        "censoring-weights",
        "The RMST's weights; exponential is the paper's.  [default: product_limit]",
        ("product_limit", "exponential"),
    ),
]
SEED = flag("seed", "The seed of all resampling.  [default: 0]", int)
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
OUTPUT = [FORMAT, OUT, FIGURES, *DISCLOSURE, PROGRESS, CONFIG, *FILE]
RESAMPLING = [
    SEED,
    flag("scheduler", "Resample on this Dask cluster; patient data go to its workers.", metavar="ADDRESS"),
]
RULE = [
    flag(
        "null",
        "What centers are tested against.  [default: theoretical]",
        ("theoretical", "empirical", "individualized", "overdispersed"),
    ),
    flag(
        "multiplicity",
        "The allowance for testing many centers.  [default: none]",
        ("none", "fdr", "bonferroni"),
    ),
]


def min_size(default: int) -> click.Option:
    return flag("min-size", f"Centers with fewer patients are not assessed.  [default: {default}]", int)


DEPENDENT = [
    flag("dependent", "The causes, such as transplant, that remove patients by their risk.", Values()),
    flag("dependent-adjust", "Their model's covariates.  [default: --adjust]", FORMULA),
    flag("dependent-strata", "A column that stratifies that model."),
    flag("history", "A table of id, time and the values that change.", metavar="FILE"),
    flag("history-time", "Its time column.  [default: --time]"),
    flag("max-weight", "A cap on the weights.", float),
]


def weighting(default: str) -> click.Option:
    help = f"Whether the center's patients or the reference's carry the weights.  [default: {default}]"
    return flag("weighting", help, ("center", "reference"))


CHARTS = [
    flag(
        "limits-by",
        "What a center's limits are fitted to.  [default: removal_rate]",
        ("removal_rate", "size"),
    ),
    flag("ratio", "The hazard ratio to detect.  [default: 2]", float),
    flag("false-alarm", "The chance of a false signal in the window, each way.  [default: 0.08]", float),
    flag("begin", "Where the charts start.  [default: the first entry]", Structured("time")),
    flag("end", "Where they stop.  [default: the last follow-up]", Structured("time")),
    flag("step", "The time step, unless times are dates or whole numbers.", float),
]
