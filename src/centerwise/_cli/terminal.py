"""Tables for the terminal."""

import math
from typing import Any

import click
import pandas as pd
from rich.cells import cell_len

from centerwise._inputs.labels import label_text
from centerwise._runtime.messages import printable

_COLOURS = {"worse": "red", "better": "blue"}


def _cells(column: "pd.Series[Any]") -> list[str]:
    if column.dtype.kind == "M":
        return ["" if pd.isna(value) else str(value).removesuffix(" 00:00:00") for value in column]
    if column.dtype.kind != "f" or column.name == "center":
        return [
            "" if pd.isna(value) else printable(label_text(value).replace("\n", "\\n")) for value in column
        ]
    if column.name == "p_value":
        return ["" if math.isnan(p) else "<0.0001" if p < 1e-4 else f"{p:.4f}" for p in column]
    typical = column.abs()[column != 0].dropna().median()
    digits = 0 if (column.dropna() % 1 == 0).all() else 1 if typical >= 100 else 3 if typical >= 0.1 else 4
    return ["" if math.isnan(x) else f"{x:.{digits}f}" if abs(x) < 1e9 else f"{x:.3g}" for x in column]


def format_table(table: pd.DataFrame) -> str:
    """Aligned columns, numbers to the right, and the notes last so that they cannot push numbers away."""
    names = sorted(table.columns, key=lambda name: name == "note")
    columns = []
    for name in names:
        cells = [name, *_cells(table[name])]
        width = 4 if name == "note" else max(map(cell_len, cells))
        right = table[name].dtype.kind in "iuf" and name != "center"
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        if name == "flag":
            cells = [
                click.style(cell, fg=_COLOURS[cell], bold=True) if cell in _COLOURS else cell
                for cell in cells
            ]
        padded = [gap + cell if right else cell + gap for cell, gap in zip(cells, gaps, strict=True)]
        columns.append([padded[0], "-" * width, *padded[1:]])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
