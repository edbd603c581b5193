"""Excel workbooks."""

import re
import zipfile
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import fastexcel
import numpy as np
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs.formats.choosing import CHOOSE, by_name
from centerwise._inputs.formats.excel_marks import column_letters, column_number, read_marks
from centerwise._inputs.formats.footer import TAIL_ROWS, find_footer, footer_notice
from centerwise._inputs.formats.header import HEAD_ROWS, find_header, names_found
from centerwise._inputs.formats.source import File, FileSource, name_key
from centerwise._inputs.formats.swapped_dates import refuse_swapped_dates
from centerwise._runtime.arrays import Ints
from centerwise._runtime.memory import require_memory
from centerwise._runtime.messages import counted, listing, warn

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,3})(\d{1,10})"[^>/]*>')
_FIX = "Delete unused rows, columns and stray cells, or save it as CSV."


class Workbook(FileSource):
    numbers_are_floats = True
    has_sheets = True

    def __init__(self, file: File, wanted: Collection[str]) -> None:
        super().__init__(file)
        with self.reading("an Excel workbook"):
            self._check_size()
            book = fastexcel.read_excel(self.path.read_bytes())
            self._sheet, head = self._choose_sheet(book, file, wanted)
            header = find_header(head, wanted)
            self.set_names(head[header])
            self._first_row = header + 1
            self._load(book)
        self.assumed.update(sheet=self._sheet, header=f"row {header + 1}")

    def _choose_sheet(self, book: Any, file: File, wanted: Collection[str]) -> tuple[str, list[list[str]]]:
        heads = {
            name: _head(book, name) for name in by_name(self.label, "sheet", book.sheet_names, file.sheet)
        }
        heads = {name: rows for name, rows in heads.items() if any(map(any, rows))}
        if not heads:
            raise InputError(f"{self.label} is empty: it has no header and no rows.")
        found = {name: max(names_found(row, wanted) for row in rows) for name, rows in heads.items()}
        best = [name for name in heads if found[name] == max(found.values())]
        if wanted and len(best) > 1 and found[best[0]] == len(set(map(name_key, wanted))):
            raise InputError(f"{self.label} has these columns on several sheets: {listing(best)}. {CHOOSE}")
        return best[0], heads[best[0]]

    def _below_header(self, book: Any, **options: Any) -> Any:
        return book.load_sheet(self._sheet, header_row=None, skip_rows=self._first_row, **options)

    def _load(self, book: Any) -> None:
        sheet = self._below_header(book, dtypes="string")
        texts: pl.DataFrame = sheet.to_polars()
        self._left = sheet.selected_columns[0].absolute_index
        self._marks = read_marks(self.path, self._sheet)
        filled = np.flatnonzero(
            texts.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
        )
        self._height = self._rows_above_footer(texts.head(filled.max(initial=-1) + 1))
        self._kept = filled[filled < self._height]
        self._cells = self._typed(book, texts.head(self._height))

    def _rows_above_footer(self, texts: pl.DataFrame) -> int:
        tail = [[cell or "" for cell in row] for row in texts.tail(TAIL_ROWS).rows()]
        start = len(texts) - len(tail)
        footer = find_footer(tail, sum(map(bool, self.names)))
        if not footer:
            return len(texts)
        places: dict[int, Sequence[str]] = {self._first_row + start + k + 1: tail[k] for k in footer}
        self.notices.append(footer_notice(self.label, "row", places))
        return start + footer[0]

    def _typed(self, book: Any, texts: pl.DataFrame) -> list[pl.Series]:
        """The library cannot find the type of a column with some error cells, so those stay text."""
        columns = texts.get_columns()
        sound = [k for k in range(len(columns)) if not self._errors(k)]
        if sound and self._height:
            # Every row has a say in a column's type; otherwise a late text id would become missing.
            sheet = self._below_header(
                book,
                n_rows=self._height,
                schema_sample_rows=None,
                use_columns=[self._left + k for k in sound],
            )
            for k, column in zip(sound, sheet.to_polars(), strict=True):
                columns[k] = column
        return columns

    def _errors(self, position: int) -> dict[int, str]:
        """A column's error cells by row of the sheet. #N/A is how Excel writes a missing value."""
        rows = range(self._first_row, self._first_row + self._height)
        cells = self._marks.errors.get(self._left + position, {})
        return {row: error for row, error in cells.items() if row in rows and error != "#N/A"}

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
                    width = column_number(letters) + 1
                    height = max(int(row) for _, row in cells)
                    cause = f"A sheet of {self.label} with {height:,} rows and {width:,} columns"
                    require_memory(64 * width * height, cause, _FIX)

    def read(self, positions: Sequence[int], as_text: Collection[int]) -> list[pl.Series]:
        self.give_notices()
        columns = []
        for k in positions:
            self._refuse_errors(k)
            column = self._unmerged(k).gather(self._kept)
            refuse_swapped_dates(self, k, column)
            if k in as_text and column.dtype == pl.String:
                self._warn_of_lost_zeros(k)
            columns.append(column)
        return columns

    def _refuse_errors(self, position: int) -> None:
        if errors := self._errors(position):
            letters = column_letters(self._left + position)
            shown = listing([f"{letters}{row + 1}: {error}" for row, error in errors.items()])
            raise InputError(
                f"{self.label}: column {self.names[position]!r} has an Excel error in "
                f"{counted(len(errors), 'cell')} ({shown}). Correct those cells, or leave them empty."
            )

    def _unmerged(self, position: int) -> pl.Series:
        """A merged cell's value is stored in its first row, and stands for all of them."""
        column = self._cells[position]
        origins = np.arange(len(column))
        for rows in self._marks.merged.get(self._left + position, []):
            if (first := rows.start - self._first_row) >= 0:
                origins[first : first + len(rows)] = first
        return column.fill_null(column.gather(origins))

    def _warn_of_lost_zeros(self, position: int) -> None:
        """Excel drops the leading zeros of a code in the cells that it takes for numbers."""
        column = self._cells[position]
        distinct = column.unique().sort()
        spellings = defaultdict(list)
        for text, number in zip(
            distinct, distinct.str.strip_chars().cast(pl.Float64, strict=False), strict=True
        ):
            if number is not None:
                spellings[number].append(text)
        alike = [group for group in spellings.values() if len(group) > 1]
        if not alike:
            return
        with self.reading("an Excel workbook"):
            # Read as true or false, numbers have a value and text has none.
            book = fastexcel.read_excel(self.path.read_bytes())
            sheet = self._below_header(
                book, n_rows=self._height, dtypes="boolean", use_columns=[self._left + position]
            )
            numbers = set(column.filter(sheet.to_polars().to_series().is_not_null()))
        shown = [
            " / ".join(text if text in numbers else repr(text) for text in group)
            for group in alike
            if numbers.intersection(group)
        ]
        if shown:
            warn(
                f"{self.label}: column {self.names[position]!r} has labels that differ only in spelling, "
                f"and look alike as text and as numbers: {listing(shown)}. Excel may have dropped leading "
                "zeros. They are kept as separate labels; if they are the same, format the column as text "
                "and correct them."
            )

    def locate(self, rows: Ints) -> tuple[str, Ints]:
        return "row", self._kept[rows] + self._first_row + 1


def _head(book: Any, name: str) -> list[list[str]]:
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, n_rows=HEAD_ROWS, dtypes="string")
    return [[cell or "" for cell in row] for row in sheet.to_polars().rows()] if sheet.width else []
