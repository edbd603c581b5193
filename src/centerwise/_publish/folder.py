"""The output folder."""

import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from centerwise._publish.tables import csv_text, json_text
from centerwise._runtime.writing import staged
from centerwise._version import STUDY_FORMAT, __version__


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "pandas", "polars", "formulaic")}
    return {"centerwise": __version__, "python": platform.python_version(), **libraries}


def write_folder(folder: Path, tables: Mapping[str, pd.DataFrame], run: Mapping[str, Any]) -> None:
    with staged(folder) as scratch:
        for name, table in tables.items():
            (scratch / f"{name}.csv").write_text(csv_text(table), encoding="utf-8")
        (scratch / "run.json").write_text(
            json_text({"format_version": STUDY_FORMAT, **run, "versions": versions()}), encoding="utf-8"
        )
