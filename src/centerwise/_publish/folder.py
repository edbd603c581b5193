"""The output folder."""

import json
import platform
import re
from collections.abc import Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from centerwise._errors import InputError
from centerwise._publish.content import Publication
from centerwise._publish.figures import write_figures
from centerwise._publish.page import report_html
from centerwise._publish.tables import csv_text, json_text
from centerwise._publish.workbook import write_workbook
from centerwise._runtime.messages import show_progress, warn
from centerwise._runtime.writing import staged
from centerwise._version import STUDY_FORMAT, __version__

# What a later run may clear away. A saved reference is not among them.
_OURS = re.compile(r"\w+\.csv|figures/\w+\.(png|svg|pdf)")


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "pandas", "polars", "formulaic")}
    return {"centerwise": __version__, "python": platform.python_version(), **libraries}


def _earlier_files(folder: Path) -> set[str]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return set(filter(_OURS.fullmatch, json.loads((folder / "run.json").read_text("utf-8"))["files"]))
    return set()


def write_folder(folder: Path, publication: Publication, formats: Sequence[str]) -> None:
    tables, earlier, run = publication.tables(), _earlier_files(folder), publication.run()
    inputs = {Path(path).resolve() for path in (run["input"]["path"], run["options"].get("history")) if path}
    for name in (*(f"{name}.csv" for name in tables), "results.xlsx"):
        if (folder / name).resolve() in inputs:
            raise InputError(f"Saving to {folder} would overwrite the input {name}. Choose another folder.")
    with staged(folder) as scratch:
        show_progress("Writing the tables")
        texts = {f"{name}.csv": csv_text(table) for name, table in tables.items()} | publication.files
        show_progress("Writing the report")
        texts["report.html"] = report_html(publication)
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8", newline="")
        write_workbook(scratch / "results.xlsx", tables)
        files = sorted([*texts, "results.xlsx", *write_figures(scratch, publication, formats)])
        record: dict[str, Any] = {"format_version": STUDY_FORMAT, **run, "info": publication.info}
        record |= {
            "skipped": {s.method: s.reason for s in publication.skipped},
            "files": files,
            "versions": versions(),
        }
        (scratch / "run.json").write_text(json_text(record), encoding="utf-8")
    # Left in place, an earlier run's tables would pass for this one's, and might not be suppressed.
    for name in earlier - set(files):
        if (folder / name).resolve() not in inputs:
            with suppress(OSError):
                (folder / name).unlink()
    if {"suppress", "anonymize", "only"} & set(publication.info) and (folder / "reference.json").exists():
        warn(
            f"{folder / 'reference.json'} is from an earlier run and is not restricted. Move it before "
            "publishing."
        )
