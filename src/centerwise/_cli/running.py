"""What the analysis commands share: build the cohort, run, print and save."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import centerwise as cw
from centerwise._cli import options
from centerwise._cli.config import settings

if TYPE_CHECKING:
    from centerwise._model.publication import Publication
    from centerwise._results.base import Result

Chosen = dict[str, Any]
ROWS_WANTED = "centerwise.rows_wanted"  # in the context: whether patients' rows will be written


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
    require(chosen, "data", "center", "event", *(["horizon"] if "time" in chosen else []))
    return cw.Cohort(data_file(chosen), **cohort_arguments(chosen))


def analyse(
    run: Callable[["cw.Cohort", Chosen], "Result"], load: Callable[[Chosen], "cw.Cohort"] = load_cohort
) -> None:
    with working() as chosen:
        from centerwise._disclosure.codes import find_center
        from centerwise._inputs.cohort import in_memory
        from centerwise._report import outputs

        style, out = (
            chosen.pop("format", "table"),
            Path(chosen.pop("out")).expanduser() if "out" in chosen else None,
        )
        figures, restrictions = chosen.pop("figures", outputs.FORMATS), take(chosen, options.DISCLOSURE)
        each_center, patient_lists, bom = (chosen.pop(str(flag.name), False) for flag in options.EXTRA_FILES)
        _, disclosure = outputs.check(figures, restrictions, patient_lists)
        if out is None and (each_center or patient_lists):
            raise cw.InputError("--each-center and --patient-lists write beside a folder, so give --out.")
        cohort = load(chosen)
        say_assumed(cohort.info)
        if disclosure.only is not None:
            find_center(cohort._records.center_labels, disclosure.only)
        click.get_current_context().meta[ROWS_WANTED] = patient_lists
        result = run(in_memory(cohort) if patient_lists else cohort, chosen)
        whole = result._publication(thorough=out is not None or style == "json")
        if out is None:
            shown = outputs.restricted(whole, disclosure, None, bom)
        else:
            patients = result._patient_rows if patient_lists else None
            shown = outputs.save(
                whole,
                out,
                figures=figures,
                restrictions=restrictions,
                each_center=each_center,
                patients=patients,
                bom=bom,
            )
        _print(shown, style, bom)
        if out is not None:
            say(f"Wrote the results to {out}. Open {out / 'report.html'} in a browser.")
        for asked, what in ((each_center, "centers"), (patient_lists, "patients")):
            if asked:
                say(
                    f"Each center's own {'copy is' if what == 'centers' else 'patients are'} in "
                    f"{out}-{what}; keep it private."
                )
        if disclosure.anonymize:
            key = disclosure.key_path(out)
            say(
                f"The key to the codes is {key}; keep it private."
                if key
                else "No key was kept: give --key or --out."
            )


def _print(shown: "Publication", style: str, bom: bool) -> None:
    from centerwise._cli.terminal import format_table
    from centerwise._profile.findings import Findings
    from centerwise._results.summary import printed_table, summary
    from centerwise._runtime.messages import printable
    from centerwise._runtime.serial import csv_text, json_text

    if style == "csv":
        click.echo(csv_text(shown.tables()["centers"].frame, bom).encode(), nl=False)
    elif style == "json":
        frames = {name: table.frame for name, table in shown.tables().items()}
        click.echo(json_text({**frames, "info": shown.facts.as_dict()}).encode(), nl=False)
    elif shown.combined:
        findings = Findings(shown)
        click.echo(f"{format_table(findings.tally_table())}\n\n{printable(findings.summary())}")
    else:
        click.echo(f"{format_table(printed_table(shown.parts[0]))}\n\n{printable(summary(shown.parts[0]))}")
