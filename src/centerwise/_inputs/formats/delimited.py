"""CSV and its relatives. Regular files go to polars; anything odd is read cell by cell."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

import numpy as np
import polars as pl
from numpy.typing import NDArray

from centerwise._errors import InputError
from centerwise._inputs.formats.compression import read_bytes
from centerwise._inputs.formats.decoding import detect_encoding, to_utf8
from centerwise._inputs.formats.footer import TAIL_ROWS, find_footer, footer_notice
from centerwise._inputs.formats.header import HEAD_ROWS, find_header, names_found
from centerwise._inputs.formats.source import File, FileSource
from centerwise._inputs.formats.swapped_dates import refuse_swapped_dates
from centerwise._runtime.arrays import Ints
from centerwise._runtime.jit import kernel
from centerwise._runtime.messages import counted, listing

MAX_COLUMNS = 20_000
_HEAD_BYTES, _TAIL_BYTES = 1 << 22, 1 << 20
_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma"}
_PLAIN_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_QUOTED_WORDS = re.compile(r'"[^"]*"( "[^"]*"){2,}')
_ID_NAME = re.compile(r"id|no$|num|nr$|key|mrn|patient|subject|record|case", re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"\s*[-+]?[\d.]*\d,\d+\s*")


@kernel
def _is_regular(data: NDArray[np.uint8], separator: int, width: int) -> bool:
    """Is every line one record of `width` fields, with quotes only around whole fields?"""
    fields, quoted, previous, blank = 1, False, 10, True
    for byte in data:
        if byte == 34:
            if not quoted and previous != separator and previous != 10 and previous != 34:
                return False
            quoted = not quoted
        elif byte == 10:
            if quoted or blank or fields != width:
                return False
            fields, blank = 1, True
        elif not quoted:
            if byte == separator:
                fields += 1
            elif previous == 34:
                return False
        previous, blank = byte, blank and (byte <= 34 or byte == separator)
    return not quoted and ((fields == width and not blank) or previous == 10)


def _split_lines(lines: Sequence[str], separator: str) -> list[list[str]]:
    # Line by line, so that a stray quote in a title cannot swallow the header.
    return [next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines]


def _choose_separator(lines: Sequence[str], wanted: Collection[str]) -> str:
    def merit(separator: str) -> tuple[int, int]:
        rows = _split_lines(lines, separator)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(names_found(row, wanted) for row in rows), max(widths.values(), default=0)

    if _QUOTED_WORDS.fullmatch(lines[0]):  # the default of R's write.table
        return " "
    return max(_SEPARATORS, key=merit)


def _starts_with_row_names(header: Sequence[str], rows: Sequence[Sequence[str]], quoted: bool) -> bool:
    """R's write.table puts a name before each row, and no cell for it in the header."""
    if len(rows) < 2 or not header or any(len(row) != len(header) + 1 for row in rows):
        return False
    if not any(row[-1].strip() for row in rows):  # just a trailing separator
        return False
    if len({row[0] for row in rows}) < len(rows):
        return False
    if quoted:
        return True
    # Bare numbers could as well be the ids that the header starts with, and the extra cell a later one.
    second_repeats = len({row[1] for row in rows}) < len(rows)
    return all(row[0].isdigit() for row in rows) and not (_ID_NAME.search(header[0]) and second_repeats)


class Delimited(FileSource):
    def __init__(self, file: File, wanted: Collection[str]) -> None:
        super().__init__(file)
        with self.reading("delimited text"):
            data = read_bytes(self.path)
            self._encoding = file.encoding or detect_encoding(data)
            data = to_utf8(data, self._encoding, self.label)
            self._find_layout(data, file, wanted)
        self._unread: bytes | None = data
        self._lines: Ints | None = None
        if "cp1252" in self._encoding and not file.encoding:
            self.notices.append(
                f"{self.label} is not UTF-8, so it was read as {self._encoding} (Western European Windows). "
                "If names look wrong, pass its encoding."
            )

    def _find_layout(self, data: bytes, file: File, wanted: Collection[str]) -> None:
        raw = data[:_HEAD_BYTES].split(b"\n", HEAD_ROWS)[:HEAD_ROWS]
        lines = [line.decode(errors="ignore") for line in raw]
        if not any(line.strip() for line in lines):
            raise InputError(f"{self.label} is empty: it has no header and no rows.")
        if max(line.count(mark) for line in lines for mark in _SEPARATORS) >= MAX_COLUMNS:
            raise InputError(f"{self.label} has more than the limit of {MAX_COLUMNS:,} columns.")
        declared = re.fullmatch(r'"?sep=([ -~\t])"?[,;\t ]*', lines[0], flags=re.IGNORECASE)
        if declared:
            lines[0] = ""
        self._separator = file.separator or (declared[1] if declared else _choose_separator(lines, wanted))
        rows = _split_lines(lines, self._separator)
        self._skip = find_header(rows, wanted)
        self._offset = sum(len(line) + 1 for line in raw[: self._skip])
        header = next(self._records(data))[1]
        self._find_end(data, sum(bool(name.strip()) for name in header))
        self._find_row_names(data, header)
        self.set_names(["", *header] if self._row_names else header)
        sample = [row for row in rows[self._skip + 1 :] if len(row) == len(self.names)]
        commas = any(_COMMA_NUMBER.fullmatch(cell) for row in sample for cell in row)
        # Only a guess of which columns to try as numbers first: every cell still has to agree.
        self._likely_numbers: set[int] = set()
        if self._separator == ";":
            self.decimal_hint = None
        elif not commas and file.decimal != ",":
            columns = enumerate(zip(*sample, strict=True))
            self._likely_numbers = {k for k, cells in columns if all(map(_PLAIN_NUMBER.fullmatch, cells))}
        self.assumed.update(
            encoding=self._encoding, separator=_SEPARATORS.get(self._separator, self._separator)
        )
        if self._skip:
            self.assumed["header"] = f"line {self._skip + 1}"

    def _find_end(self, data: bytes, width: int) -> None:
        """Where the rows of data stop, and totals or footnotes begin."""
        self._end = len(data)
        start = max(self._offset, len(data) - _TAIL_BYTES)
        # The first piece is the header, or part of a line.
        raw = data[start:].split(b"\n")[1:][-TAIL_ROWS:]
        try:
            rows = _split_lines([line.decode(errors="ignore") for line in raw], self._separator)
        except csv.Error:
            return
        footer = find_footer(rows, width)
        # An odd number of quotes marks the end of a cell that spans lines.
        if not footer or any(raw[k].count(b'"') % 2 for k in footer):
            return
        self._end -= len(b"\n".join(raw[footer[0] :]))
        first_line = data.count(b"\n", 0, self._end) + 1 - footer[0]
        self.notices.append(footer_notice(self.label, "line", {first_line + k: rows[k] for k in footer}))

    def _find_row_names(self, data: bytes, header: Sequence[str]) -> None:
        raw = data[self._offset : min(self._end, self._offset + _TAIL_BYTES)].split(b"\n")[1:-1][:HEAD_ROWS]
        lines = [line.decode(errors="ignore") for line in raw if line.strip()]
        quoted = all(line.startswith('"') for line in lines)
        self._row_names = _starts_with_row_names(header, _split_lines(lines, self._separator), quoted)
        if self._row_names:
            self.assumed["first column"] = "row names"
        if self._row_names and not quoted:
            self.notices.append(
                f"{self.label}: the rows have one cell more than the header, so the first was taken for a "
                "row name, as R writes them. If it is another column that has no name, add its name to the "
                "header."
            )

    def _records(self, data: bytes) -> Iterator[tuple[int, list[str]]]:
        """The header and each record, with the line on which it starts."""
        stream = io.BytesIO(data)
        stream.seek(self._offset)
        ended: list[bool] = []

        def lines() -> Iterator[str]:
            yield from map(bytes.decode, stream)
            ended.append(True)

        reader = csv.reader(lines(), delimiter=self._separator, skipinitialspace=b'"' in data)
        line = self._skip + 1
        try:
            for record in reader:
                if ended:
                    raise csv.Error
                yield line, record
                line = self._skip + reader.line_num + 1
        except csv.Error:
            raise InputError(
                f"{self.label}, line {line}: a quoted cell never ends, or a cell is longer than the limit "
                f"of {csv.field_size_limit():,} characters. The file may be cut short; mend that line."
            ) from None

    def read(self, positions: Sequence[int], as_text: Collection[int]) -> list[pl.Series]:
        self.give_notices()
        columns = self._read_columns(positions, as_text)
        for k, column in zip(positions, columns, strict=True):
            if k not in as_text:
                refuse_swapped_dates(self, k, column)
        return columns

    def _read_columns(self, positions: Sequence[int], as_text: Collection[int]) -> list[pl.Series]:
        with self.reading("delimited text"):
            data, self._unread = self._unread, None
            if data is None:
                data = to_utf8(read_bytes(self.path), self._encoding, self.label)
            data = data[: self._end]
            if self._row_names:
                # An empty first name makes the header as wide as the rows.
                data = b'%s""%s%s' % (data[: self._offset], self._separator.encode(), data[self._offset :])
            body = np.frombuffer(data, dtype=np.uint8)[self._offset :]
            while len(body) > 1 and body[-1] == body[-2] == 10:
                body = body[:-1]
            # polars 1 would take a lone header for a row.
            lone = data.find(b"\n", self._offset, self._offset + len(body) - 1) < 0
            if lone or len(self.names) < 2 or not _is_regular(body, ord(self._separator), len(self.names)):
                return self._read_cells(data, positions)
            if len(body) < len(data):
                data = body.tobytes()
            numbers = self._likely_numbers.difference(as_text)
            columns = self._parse(data, positions, numbers)
            again = [k for k in positions if k in numbers and columns[k].null_count()]
            if again:
                columns.update(self._parse(data, again, ()))
            return [columns[k] for k in positions]

    def _parse(self, data: bytes, positions: Sequence[int], numbers: Collection[int]) -> dict[int, pl.Series]:
        schema = {str(k): pl.Float64 if k in numbers else pl.String for k in range(len(self.names))}
        frame = pl.scan_csv(
            data,
            has_header=False,
            skip_lines=1,
            separator=self._separator,
            schema=schema,
            ignore_errors=True,
            raise_if_empty=False,
        )
        return {int(column.name): column for column in frame.select(map(str, positions)).collect()}

    def _read_cells(self, data: bytes, positions: Sequence[int]) -> list[pl.Series]:
        width = len(self.names)
        named = max((k + 1 for k, name in enumerate(self.names) if name), default=width)
        records = ((line, cells) for line, cells in self._records(data) if any(map(str.strip, cells)))
        next(records, None)
        lines: list[int] = []
        ragged: list[tuple[int, int]] = []
        columns = [pl.Series(dtype=pl.String) for _ in positions]
        while batch := list(islice(records, 20_000)):
            lines += [line for line, _ in batch]
            ragged += [
                (line, len(cells))
                for line, cells in batch
                if len(cells) < named or any(map(str.strip, cells[width:]))
            ]
            for column, k in zip(columns, positions, strict=True):
                column.append(pl.Series([c[k] if k < len(c) else "" for _, c in batch], dtype=pl.String))
        if ragged:
            raise InputError(
                f"{self.label} has {counted(len(ragged), 'ragged or truncated row')}: the header has "
                f"{named} cells, but {listing([f'line {line} has {size}' for line, size in ragged])}. Mend "
                "or remove those lines, and put quotes around cells that hold the separator."
            )
        self._lines = np.array(lines, dtype=np.int64)
        return columns

    def text_positions(self) -> Sequence[int]:
        return range(len(self.names))

    def locate(self, rows: Ints) -> tuple[str, Ints]:
        return "line", rows + self._skip + 2 if self._lines is None else self._lines[rows]
