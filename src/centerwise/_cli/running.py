"""What the analysis commands share: build the cohort, run, print and save."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

import centerwise as cw
from centerwise._cli import options
from centerwise._cli.config import settings

if TYPE_CHECKING:
    from centerwise._results.base import Result


def say(text: str) -> None:
    from centerwise._cli.terminal import printable

    click.echo(printable(text), err=True)


def take(chosen: dict[str, Any], flags: Sequence[click.Option]) -> dict[str, Any]:
    """Remove these flags' values from `chosen` and return them."""
    return {str(flag.name): chosen.pop(str(flag.name)) for flag in flags if flag.name in chosen}


def require(chosen: dict[str, Any], *names: str) -> None:
    lacking = ["FILE" if name == "data" else f"--{name}" for name in names if name not in chosen]
    if lacking:
        raise cw.InputError(
            f"Missing {', '.join(lacking)}. Give each as a flag or in a study file (--config)."
        )


@contextmanager
def working() -> Iterator[dict[str, Any]]:
    """Yield the command's settings, with progress and the notice of compiling switched on."""
    chosen = settings(click.get_current_context())
    from centerwise._runtime.jit import on_first_compile
    from centerwise._runtime.messages import public_call

    on_first_compile(lambda: say("Compiling numerical code; later runs reuse it and start faster."))
    with public_call(chosen.pop("progress", True)):
        yield chosen


def data_file(chosen: dict[str, Any]) -> "cw.File":
    require(chosen, "data")
    return cw.File(chosen.pop("data"), **take(chosen, options.FILE))


def say_assumed(info: dict[str, Any]) -> None:
    if info["assumed"]:
        say(
            f"Read {info['source']} with "
            + ", ".join(f"{key}: {value}" for key, value in info["assumed"].items())
        )


def load_cohort(chosen: dict[str, Any]) -> "cw.Cohort":
    require(chosen, "data", "center", "time", "event", "horizon")
    cohort = cw.Cohort(data_file(chosen), **take(chosen, options.COHORT))
    say_assumed(cohort.info)
    return cohort


def analyse(run: Callable[[dict[str, Any]], "Result"]) -> None:
    with working() as chosen:
        style, out = chosen.pop("format", "table"), chosen.pop("out", None)
        result = run(chosen)
        if out is not None:
            say(f"Wrote the results to {result.save(out)}")
        print_result(result, style)


def print_result(result: "Result", style: str) -> None:
    from centerwise._cli.terminal import format_table, printable
    from centerwise._publish.tables import csv_text, json_text

    if style == "csv":
        click.echo(csv_text(result.centers).encode(), nl=False)
    elif style == "json":
        click.echo(json_text({**result._all_tables(), "info": result.info}).encode(), nl=False)
    else:
        centers = result.centers
        if "time" in centers and centers["time"].nunique() == 1:
            centers = centers.drop(columns="time")
        click.echo(format_table(centers) + "\n\n" + printable(result.summary()))
