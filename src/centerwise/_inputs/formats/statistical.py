"""SAS, Stata and SPSS files. Special and user-defined missing codes arrive as missing values.

The C library behind them can crash or spin on a damaged file, so it runs in a process of its own.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from centerwise._errors import InputError
from centerwise._inputs.formats import calendars
from centerwise._inputs.formats.catalogs import catalogs_beside, user_format
from centerwise._inputs.formats.source import File, FileSource
from centerwise._runtime.memory import require_memory
from centerwise._runtime.messages import listing, warn

KINDS = {
    "sas7bdat": "a SAS data set",
    "xport": "a SAS transport file",
    "dta": "a Stata file",
    "sav": "an SPSS file",
}
# A catalog's file name, and the labels of each format in it.
_Catalog = tuple[str, dict[str, dict[Any, str]]]


class Statistical(FileSource):
    numbers_are_floats = True

    def __init__(self, file: File, kind: str) -> None:
        super().__init__(file)
        self._kind, self._encoding = kind, file.encoding
        about, _ = self._fetch(None)
        self._stored: list[str] = about["names"]
        self.set_names(self._stored)
        self.row_guess = about["rows"] or 0
        for name, pairs in about["labels"].items():
            self.value_labels[self._stored.index(name)] = {value: str(label) for value, label in pairs}
        self.column_labels = {k: label for k, label in enumerate(about["descriptions"]) if label}
        self._formats: list[str] = [about["formats"].get(name) or "" for name in self._stored]
        self._unlabelled: dict[int, str] = {}  # the user formats that no catalog defines
        self._catalog_problem = "no catalog was found that defines them"
        if kind in ("sas7bdat", "xport"):
            self._apply_catalog(file)

    def _apply_catalog(self, file: File) -> None:
        used = {k: name for k, display in enumerate(self._formats) if (name := user_format(display))}
        if file.catalog is not None:
            found = [self._read_catalog(Path(file.catalog).expanduser())]
        else:
            found = self._read_catalogs_beside() if used else []
        for k, name in used.items():
            defining = [(path, formats[name]) for path, formats in found if name in formats]
            # Where catalogs disagree, only the user knows which is meant.
            if defining and all(labels == defining[0][1] for _, labels in defining):
                self.assumed["catalog"], self.value_labels[k] = defining[0]
            else:
                self._unlabelled[k] = name
                if defining:
                    self._catalog_problem = "the catalogs beside it disagree about them"

    def _read_catalogs_beside(self) -> list[_Catalog]:
        found = []
        for path in catalogs_beside(self.path):
            try:
                found.append(self._read_catalog(path))
            except InputError:
                self._catalog_problem = f"{path.name}, which lies beside it, cannot be read"
        return found

    def _read_catalog(self, path: Path) -> _Catalog:
        if not path.is_file():
            raise InputError(f"Cannot open the catalog {path}: there is no such file.")
        try:
            about, _ = _run_worker("sas7bcat", path, self._encoding, None)
        except (ValueError, OSError, subprocess.TimeoutExpired) as error:
            raise InputError(
                f"{path.name} cannot be read as a SAS format catalog ({str(error)[:200]}). Give the "
                ".sas7bcat file that came with the data set."
            ) from None
        return path.name, {
            calendars.format_name(name): {code: str(label) for code, label in pairs}
            for name, pairs in about["labels"].items()
        }

    def read(self, positions: Sequence[int], as_text: Collection[int]) -> list[pl.Series]:
        size = (40 * len(positions) + 100) * self.row_guess
        require_memory(size, f"Reading the {self.row_guess:,} rows of {self.label}", "Save it as Parquet.")
        _, frame = self._fetch([self._stored[k] for k in positions])
        self.give_notices()
        self._warn_of_unlabelled(positions)
        columns = []
        for k, column in zip(positions, frame.get_columns(), strict=True):
            with self.column_named(k):
                columns.append(calendars.by_format(column, self._kind, self._formats[k]))
        return columns

    def _warn_of_unlabelled(self, positions: Sequence[int]) -> None:
        shown = [f"{self.names[k]} ({self._unlabelled.pop(k)}.)" for k in positions if k in self._unlabelled]
        if shown:
            warn(
                f"{self.label} has columns with SAS user formats, and {self._catalog_problem}: "
                f"{listing(shown)}. Their codes have no labels, and count as numbers in a formula. Name the "
                ".sas7bcat file with --catalog or cw.File(path, catalog=...), or write C(name) for a "
                "category."
            )

    def _fetch(self, names: list[str] | None) -> tuple[dict[str, Any], pl.DataFrame]:
        with self.reading(KINDS[self._kind]):
            about, frame = _run_worker(self._kind, self.path, self._encoding, names)
        if about["encoding"] != self._encoding:
            self._encoding = self.assumed["encoding"] = about["encoding"]
            self.notices.append(
                f"{self.label} does not hold the text encoding that it declares, so it was read as cp1252."
            )
        return about, frame


def _run_worker(
    kind: str, path: Path, encoding: str | None, names: list[str] | None
) -> tuple[dict[str, Any], pl.DataFrame]:
    request = {"kind": kind, "path": str(path), "encoding": encoding, "names": names}
    with tempfile.TemporaryFile() as table:
        done = subprocess.run(
            [sys.executable, "-P", str(Path(__file__).with_name("statistical_worker.py"))],
            input=json.dumps(request).encode(),
            stdout=table,
            stderr=subprocess.PIPE,
            timeout=30 + path.stat().st_size / 1e5,
            check=False,
        )
        if done.returncode:
            lines = done.stderr.decode(errors="replace").strip().splitlines()
            raise ValueError(lines[-1] if lines else "the reader stopped")
        table.seek(0)
        about = json.loads(table.readline())
        return about, pl.DataFrame() if names is None else pl.read_ipc_stream(table.read())
