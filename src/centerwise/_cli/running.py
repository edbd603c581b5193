"""What the analysis commands share: build the cohort, run, print and save."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import centerwise as cw
from centerwise._cli import options
from centerwise._cli.config import settings

if TYPE_CHECKING:
    from centerwise._results.base import Result

Chosen = dict[str, Any]


def say(text: str) -> None:
    from centerwise._runtime.messages import printable

    click.echo(printable(text), err=True)


def take(chosen: Chosen, flags: Sequence[click.Option]) -> Chosen:
    """Remove these flags' values from `chosen` and return them."""
    return {str(flag.name): chosen.pop(str(flag.name)) for flag in flags if flag.name in chosen}


def require(chosen: Chosen, *names: str) -> None:
    lacking = ["FILE" if name == "data" else f"--{name}" for name in names if name not in chosen]
    if lacking:
        raise cw.InputError(
            f"Missing {', '.join(lacking)}. Give each as a flag or in a study file (--config)."
        )


@contextmanager
def working() -> Iterator[Chosen]:
    """Yield the command's settings, with progress, the notice of compiling and any cluster switched on."""
    chosen = settings(click.get_current_context())
    from centerwise._runtime.cluster import on_cluster
    from centerwise._runtime.jit import on_first_compile
    from centerwise._runtime.messages import public_call

    on_first_compile(lambda: say("Compiling numerical code; later runs reuse it and start faster."))
    with public_call(chosen.pop("progress", True)), ExitStack() as stack:
        if "scheduler" in chosen:
            stack.enter_context(on_cluster(chosen.pop("scheduler")))
        yield chosen


def data_file(chosen: Chosen) -> "cw.File":
    """Also wraps the history file, which is read with the same options except for the sheet."""
    require(chosen, "data")
    reading = take(chosen, options.FILE)
    if "history" in chosen:
        chosen["history"] = cw.File(chosen["history"], **reading | {"sheet": None})
    return cw.File(chosen.pop("data"), **reading)


def say_assumed(info: dict[str, Any]) -> None:
    if info["assumed"]:
        say(
            f"Read {info['source']} with "
            + ", ".join(f"{key}: {value}" for key, value in info["assumed"].items())
        )


def cohort_arguments(chosen: Chosen) -> Chosen:
    arguments = take(chosen, options.COHORT)
    if "missing_codes" in arguments and not isinstance(arguments["missing_codes"], dict):
        given, codes = arguments["missing_codes"], dict[str, list[Any]]()
        for item in given if isinstance(given, list | tuple) else [given]:
            column, _, values = item.rpartition("=") if isinstance(item, str) else ("", "", item)
            # "*" stands for the status and every covariate.
            codes.setdefault(column.strip() or "*", []).extend(
                values.split(",") if isinstance(values, str) else [values]
            )
        arguments["missing_codes"] = codes
    return arguments


def load_cohort(chosen: Chosen) -> "cw.Cohort":
    require(chosen, "data", "center", "time", "event", "horizon")
    return cw.Cohort(data_file(chosen), **cohort_arguments(chosen))


def analyse(
    run: Callable[["cw.Cohort", Chosen], "Result"], load: Callable[[Chosen], "cw.Cohort"] = load_cohort
) -> None:
    with working() as chosen:
        from centerwise._publish.anonymity import find_center
        from centerwise._publish.disclosure import Disclosure
        from centerwise._publish.figures import FORMATS, check_formats
        from centerwise._publish.folder import write_folder

        style, out = chosen.pop("format", "table"), Path(chosen.pop("out")) if "out" in chosen else None
        disclosure = Disclosure(**take(chosen, options.DISCLOSURE))
        formats, cohort = check_formats(chosen.pop("figures", FORMATS)), load(chosen)
        say_assumed(cohort.info)
        if disclosure.only is not None:
            find_center(cohort._records.centers.values, disclosure.only)
        result = copy(run(cohort, chosen))
        shown = result._published(disclosure, out, thorough=out is not None or style == "json")
        result._show(shown)
        if out is not None:
            write_folder(out, shown, formats)
        _print(result, shown.tables, style)
        if out is not None:
            say(f"Wrote the results to {out}. Open {out / 'report.html'} in a browser.")
        if disclosure.anonymize:
            key = disclosure.key_path(out)
            say(
                f"The key to the codes is {key}; keep it private."
                if key
                else "No key was kept: give --key or --out."
            )


def _print(result: "Result", tables: Callable[[], dict[str, Any]], style: str) -> None:
    from centerwise._cli.terminal import format_table
    from centerwise._publish.tables import csv_text, json_text
    from centerwise._runtime.messages import printable

    if style == "csv":
        click.echo(csv_text(result.centers).encode(), nl=False)
    elif style == "json":
        click.echo(json_text({**tables(), "info": result.info}).encode(), nl=False)
    else:
        click.echo(format_table(result._printed_table()) + "\n\n" + printable(result.summary()))
