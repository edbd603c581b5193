"""Excel workbooks."""

import re
import zipfile
from collections.abc import Collection, Sequence
from typing import Any

import fastexcel
import numpy as np
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs.formats.header import HEAD_ROWS, find_header, names_found
from centerwise._inputs.formats.source import File, FileSource, name_key
from centerwise._runtime.arrays import Ints
from centerwise._runtime.memory import require_memory
from centerwise._runtime.messages import listing

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,3})(\d{1,10})"[^>/]*>')
_FIX = "Delete unused rows, columns and stray cells, or save it as CSV."


class Workbook(FileSource):
    numbers_are_floats = True

    def __init__(self, file: File, wanted: Collection[str]) -> None:
        super().__init__(file)
        with self.reading("an Excel workbook"):
            self._check_size()
            book = fastexcel.read_excel(self.path.read_bytes())
            heads = {name: _head(book, name) for name in self._candidates(book.sheet_names, file.sheet)}
            heads = {name: rows for name, rows in heads.items() if any(map(any, rows))}
            if not heads:
                raise InputError(f"{self.label} is empty: it has no header and no rows.")
            found = {name: max(names_found(row, wanted) for row in rows) for name, rows in heads.items()}
            best = [name for name in heads if found[name] == max(found.values())]
            if wanted and len(best) > 1 and found[best[0]] == len(set(map(name_key, wanted))):
                raise InputError(
                    f"{self.label} has these columns on several sheets: {listing(best)}. Choose one with "
                    "--sheet, "
                    "or cw.File(path, sheet=...)."
                )
            header = find_header(heads[best[0]], wanted)
            self.set_names(heads[best[0]][header])
            # Every row has a say in a column's type; otherwise a late text id would become missing.
            cells = book.load_sheet(
                best[0], header_row=None, skip_rows=header + 1, schema_sample_rows=None
            ).to_polars()
        filled = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        self._cells, self._rows = cells.filter(filled), np.flatnonzero(filled.to_numpy()) + header + 2
        self.assumed.update(sheet=best[0], header=f"row {header + 1}")

    def _check_size(self) -> None:
        """The reader holds a sheet as a full rectangle, so one far-off cell can take all memory."""
        if not zipfile.is_zipfile(self.path):
            return
        with zipfile.ZipFile(self.path) as archive:
            require_memory(
                4 * sum(item.file_size for item in archive.infolist()), f"Unpacking {self.label}", _FIX
            )
            for name in archive.namelist():
                if "worksheets/" in name and (cells := _FILLED_CELL.findall(archive.read(name))):
                    letters = max({column for column, _ in cells}, key=lambda column: (len(column), column))
                    width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))
                    height = max(int(row) for _, row in cells)
                    cause = f"A sheet of {self.label} with {height:,} rows and {width:,} columns"
                    require_memory(64 * width * height, cause, _FIX)

    def _candidates(self, names: list[str], sheet: str | int | None) -> list[str]:
        if sheet is None:
            return names
        chosen = [name for name in names if name_key(name) == name_key(str(sheet))]
        chosen = chosen or [name for k, name in enumerate(names) if str(k + 1) == str(sheet)]
        if not chosen:
            raise InputError(
                f"{self.label} has no sheet {sheet!r}. Its sheets are {listing(names, 10)}, counted from 1."
            )
        return chosen

    def read(self, positions: Sequence[int], as_text: Collection[int]) -> list[pl.Series]:
        return [self._cells.to_series(k) for k in positions]

    def locate(self, rows: Ints) -> tuple[str, Ints]:
        return "row", self._rows[rows]


def _head(book: Any, name: str) -> list[list[str]]:
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, n_rows=HEAD_ROWS, dtypes="string")
    return [[cell or "" for cell in row] for row in sheet.to_polars().rows()] if sheet.width else []
