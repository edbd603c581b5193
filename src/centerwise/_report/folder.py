"""The output folder."""

import json
import platform
import re
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from centerwise._disclosure.personal import shield_small_centers
from centerwise._errors import InputError
from centerwise._model import facts
from centerwise._model.chart import Chart
from centerwise._model.publication import Publication, slugs
from centerwise._model.tables import Table
from centerwise._report.figures import save_charts
from centerwise._report.html.page import report_html
from centerwise._report.report import build_report
from centerwise._runtime.messages import show_progress, warn
from centerwise._runtime.serial import csv_text, json_text
from centerwise._runtime.writing import staged
from centerwise._version import STUDY_FORMAT, __version__

# What a later run may clear away. A saved reference is not among them.
_OURS = re.compile(r"\w+\.csv|figures/\w+\.(png|svg|pdf)")


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "pandas", "polars", "formulaic")}
    return {"centerwise": __version__, "python": platform.python_version(), **libraries}


def write_folder(
    folder: Path, shown: Publication, formats: Sequence[str], bom: bool, whole: Publication
) -> None:
    """`whole` is the publication before any restriction, and tells which files are inputs."""
    tables, inputs = shown.tables(), _inputs(whole)
    for name in (*(f"{name}.csv" for name in tables), "results.xlsx"):
        if (folder / name).resolve() in inputs:
            raise InputError(f"Saving to {folder} would overwrite the input {name}. Choose another folder.")
    # Left in place, an earlier run's tables would pass for this one's, and might not be suppressed.
    stale = [name for name in _earlier_files(folder) if (folder / name).resolve() not in inputs]
    # Tables are written mostly outside the interpreter, so they go on while the report is drawn.
    with staged(folder, stale) as scratch, ThreadPoolExecutor(1) as aside:
        writing = aside.submit(_write_tables, scratch, tables, bom, shown.combined)
        show_progress("Writing the report")
        # The tables are the analyst's own, but the report and its figures get passed around.
        shielded = shield_small_centers(shown)
        texts = {**shown.files, "report.html": report_html(build_report(shielded))}
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8", newline="")
        figures = save_charts(scratch, _figures(shielded), formats) if formats else []
        show_progress("Writing the tables")
        record = _run_record(shown, sorted([*texts, *writing.result(), *figures]))
        (scratch / "run.json").write_text(json_text(record), encoding="utf-8")
    restricted = any(fact in shown.facts for fact in (facts.SUPPRESS, facts.ANONYMIZE, facts.ONLY))
    if restricted and (folder / "reference.json").exists():
        warn(
            f"{folder / 'reference.json'} is from an earlier run and is not restricted. Move it before "
            "publishing."
        )


def _write_tables(folder: Path, tables: Mapping[str, Table], bom: bool, with_contents: bool) -> list[str]:
    """Returns the files' names."""
    from centerwise._report.workbook import write_workbook  # a job that saves nothing need not wait for it

    for name, table in tables.items():
        (folder / f"{name}.csv").write_text(csv_text(table.frame, bom), encoding="utf-8", newline="")
    write_workbook(folder / "results.xlsx", tables, with_contents)
    return [*(f"{name}.csv" for name in tables), "results.xlsx"]


def _inputs(publication: Publication) -> set[Path]:
    paths = [publication.source()["path"], *(value for _, value in publication.options.items())]
    return {
        Path(path).expanduser().resolve()
        for path in paths
        if isinstance(path, str) and path.endswith((".csv", ".xlsx"))
    }


def _earlier_files(folder: Path) -> list[str]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return list(filter(_OURS.fullmatch, json.loads((folder / "run.json").read_text("utf-8"))["files"]))
    return []


def _figures(publication: Publication) -> list[Chart]:
    own = publication.facts.get(facts.ONLY)
    found = [(part.name, chart) for part in publication.parts for chart in part.measure.figures(part)]
    names = slugs((f"{name}_{chart.name}" for name, chart in found), 80)
    return [replace(chart, name=name, own=own) for name, (_, chart) in zip(names, found, strict=True)]


def _run_record(publication: Publication, files: list[str]) -> dict[str, Any]:
    """What `--config` needs to repeat the run, and what came of it."""
    options = publication.facts[facts.COHORT] | publication.options.as_dict()
    return {
        "format_version": STUDY_FORMAT,
        "command": publication.facts[facts.METHOD],
        "options": {name: value for name, value in options.items() if value is not None},
        "input": publication.source(),
        "info": publication.facts.as_dict(),
        "skipped": {item.method: item.reason for item in publication.skipped},
        "files": files,
        "versions": versions(),
    }
