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

from centerwise._inputs.formats.source import File, FileSource
from centerwise._runtime.memory import require_memory
from centerwise._runtime.messages import warn

KINDS = {
    "sas7bdat": "a SAS data set",
    "xport": "a SAS transport file",
    "dta": "a Stata file",
    "sav": "an SPSS file",
}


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

    def read(self, positions: Sequence[int], as_text: Collection[int]) -> list[pl.Series]:
        size = (40 * len(positions) + 100) * self.row_guess
        require_memory(size, f"Reading the {self.row_guess:,} rows of {self.label}", "Save it as Parquet.")
        names = [self._stored[k] for k in positions]
        return self._fetch(names)[1].select(pl.col(f"c{k}") for k in range(len(names))).get_columns()

    def _fetch(self, names: list[str] | None) -> tuple[dict[str, Any], pl.DataFrame]:
        with self.reading(KINDS[self._kind]), tempfile.TemporaryFile() as table:
            request = {"kind": self._kind, "path": str(self.path), "encoding": self._encoding, "names": names}
            done = subprocess.run(
                [sys.executable, "-P", str(Path(__file__).with_name("statistical_worker.py"))],
                input=json.dumps(request).encode(),
                stdout=table,
                stderr=subprocess.PIPE,
                timeout=30 + self.path.stat().st_size / 1e5,
                check=False,
            )
            if done.returncode:
                lines = done.stderr.decode(errors="replace").strip().splitlines()
                raise ValueError(lines[-1] if lines else "the reader stopped")
            table.seek(0)
            about = json.loads(table.readline())
            frame = pl.DataFrame() if names is None else pl.read_ipc_stream(table.read())
        if about["encoding"] != self._encoding:
            self._encoding = self.assumed["encoding"] = about["encoding"]
            warn(f"{self.label} does not hold the text encoding that it declares, so it was read as cp1252.")
        return about, frame
