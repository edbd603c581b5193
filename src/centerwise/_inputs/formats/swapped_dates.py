"""Dates whose day and month a spreadsheet has swapped.

Given day-first text on a month-first computer, or the reverse, Excel converts the cells that it can
(those with a day up to 12) the wrong way round, and leaves the rest as text.
"""

import numpy as np
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs.formats.source import Source
from centerwise._runtime.messages import counted

_CONVERTED = r"^\d{4}-\d\d-(\d\d)"
_LEFT_AS_TEXT = r"^\s*((1[3-9]|2\d|3[01])[-/.]\d\d?|\d\d?[-/.](1[3-9]|2\d|3[01]))[-/.](\d{4}|\d\d)\b"
_SAMPLE = 5000
# Four in ten true dates have a day up to 12. The margin allows for some that were typed in later.
_EARLY_SHARE = 0.9


def refuse_swapped_dates(source: Source, position: int, column: pl.Series) -> None:
    if column.dtype != pl.String:
        return
    sample = column.gather_every(len(column) // _SAMPLE + 1)
    if not (sample.str.contains(_CONVERTED).any() and sample.str.contains(_LEFT_AS_TEXT).any()):
        return
    days = column.str.extract(_CONVERTED).cast(pl.Int64, strict=False)
    early = (days <= 12).fill_null(False)
    if early.sum() < _EARLY_SHARE * days.count():
        return
    rows = np.flatnonzero(early.to_numpy())
    word, places = source.locate(rows[:3])
    shown = ", ".join(
        f"{word} {place}: {column[int(row)][:10]}" for row, place in zip(rows, places, strict=False)
    )
    text = column.filter(column.str.contains(_LEFT_AS_TEXT))
    raise InputError(
        f"{source.label}: Excel seems to have swapped day and month in column {source.names[position]!r}. "
        f"It made dates of {counted(len(rows), 'cell')} with a day up to 12 ({shown}), and left "
        f"{len(text):,} others as text, such as {text[0][:30]!r}. Use the original export, or import it "
        "into Excel again with this column as text."
    )
