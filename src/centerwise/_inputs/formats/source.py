"""What all readers share."""

import codecs
import hashlib
import os
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import KW_ONLY, asdict, dataclass
from pathlib import Path
from typing import Any

import polars as pl

from centerwise._errors import InputError
from centerwise._runtime.arrays import Ints
from centerwise._runtime.messages import listing, warn
from centerwise._runtime.options import choice

_SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}


@dataclass(frozen=True)
class File:
    """A data file, with the reading options that the file itself does not settle.

    Args:
        path: The file.
        encoding: The text encoding, if it is not UTF-8, UTF-16 or cp1252.
        separator: The field separator, if it is not detected.
        decimal: The decimal mark, "." or ",".
        date_format: How dates are written, as a strptime pattern such as "%d/%m/%Y".
        sheet: A worksheet, a data frame in an R file or a file in a zip archive, by name or by position
            counted from 1.
        catalog: The SAS format catalog (.sas7bcat) that holds a SAS file's value labels.

    Examples:
        >>> import centerwise as cw
        >>> cw.simulate.wang().data.to_csv("patients.csv", sep=";", decimal=",", index=False)
        >>> file = cw.File("patients.csv", separator=";", decimal=",")
        >>> cw.Cohort(file, center="center", time="time", event="status").info["patients"]
        5000
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    sheet: str | int | None = None
    catalog: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        choice("decimal", self.decimal, (None, ".", ","))
        if self.catalog is not None:
            if not isinstance(self.catalog, str | os.PathLike):
                raise InputError(f"catalog must be the path of a .sas7bcat file, not {self.catalog!r}.")
            object.__setattr__(self, "catalog", os.fspath(self.catalog))  # a run's record is JSON
        if self.separator is not None:
            mark = _SEPARATOR_NAMES.get(self.separator, self.separator)
            if len(mark) != 1 or not mark.isascii() or mark in '"\r\n':
                raise InputError(f"separator must be one character, such as ';', not {self.separator!r}.")
            object.__setattr__(self, "separator", mark)
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(f"Unknown encoding {self.encoding!r}. Try utf-8 or cp1252.") from None


class UnusableColumn(Exception):
    """A problem and its fix, from code that does not know the column's name."""


class Source(ABC):
    """A table whose columns are fetched by position, only when asked for."""

    label = "the table"
    names: list[str]
    file: File | None = None
    typed_text = False  # True where a missing value has its own marker, so that "NA" is just text
    numbers_are_floats = False  # True where the format has no integers, so that center 7.0 is 7
    row_guess = 0  # the number of rows, where it is known before reading
    decimal_hint: str | None = "."  # how to read 1.234 when nothing else says

    def __init__(self) -> None:
        self.assumed: dict[str, str] = {}
        self.value_labels: dict[int, dict[Any, str]] = {}  # by code, which is a number or text
        self.column_labels: dict[int, str] = {}  # the file's own descriptions of its variables
        self.categories: dict[int, list[object]] = {}  # columns declared categorical, with their order

    @abstractmethod
    def read(self, positions: Sequence[int], as_text: Collection[int]) -> list[pl.Series]:
        """Fetch columns. Those in `as_text` are labels, which a text file must not turn into numbers."""

    @abstractmethod
    def fingerprint(self) -> dict[str, Any]:
        """What identifies this input in a record of the run."""

    def text_positions(self) -> Sequence[int]:
        """The columns in which a program, not a person, wrote numbers as text."""
        return ()

    def locate(self, rows: Ints) -> tuple[str, Ints]:
        """How a user would count to these rows."""
        return "row", rows + 1

    @contextmanager
    def column_named(self, position: int) -> Iterator[None]:
        try:
            yield
        except UnusableColumn as error:
            problem, fix = error.args
            raise InputError(f"{self.label}: column {self.names[position]!r} {problem}. {fix}") from None

    def set_names(self, names: Sequence[object]) -> None:
        self.names = [" ".join(str("" if name is None else name).strip("\ufeff").split()) for name in names]
        repeated = [name for name, count in Counter(self.names).items() if name and count > 1]
        if repeated:
            raise InputError(
                f"{self.label}: the header has duplicate names: {listing([repr(n) for n in repeated])}. "
                "Give each column its own name."
            )


class FileSource(Source):
    has_sheets = False  # True where a file can hold several tables

    def __init__(self, file: File) -> None:
        super().__init__()
        self.file = file
        self.path = Path(file.path).expanduser().absolute()
        self.label = self.path.name
        self._stamp = self._current_stamp()
        # Warnings wait for the first read, since a file in an archive may be opened and not chosen.
        self.notices: list[str] = []

    def give_notices(self) -> None:
        while self.notices:
            warn(self.notices.pop(0))

    def move_to(self, path: Path) -> None:
        """Go on reading from another copy of the same file."""
        self.path = path
        self._stamp = self._current_stamp()

    def _current_stamp(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    def fingerprint(self) -> dict[str, Any]:
        assert self.file is not None
        options = {name: value for name, value in asdict(self.file).items() if value is not None}
        digest = None
        # A file that has since changed or gone must not cost the user the results.
        with suppress(OSError), self.path.open("rb") as stream:
            if self._current_stamp() == self._stamp:
                digest = hashlib.file_digest(stream, "sha256").hexdigest()
        return options | {"path": os.fspath(self.file.path), "sha256": digest}

    @contextmanager
    def reading(
        self, kind: str, fix: str = "It may be damaged or cut short; export it again."
    ) -> Iterator[None]:
        """Turn whatever a parsing library raises on a damaged file into one clear message."""
        try:
            if self._current_stamp() != self._stamp:
                raise InputError(f"{self.label} changed after it was first read. Build the Cohort again.")
            yield
        except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in a Rust reader is not an Exception
            reason = str(error).strip().partition("\n")[0][:200]
            raise InputError(f"{self.label} cannot be read as {kind} ({reason}). {fix}") from None


def name_key(name: str) -> str:
    return " ".join(name.split()).casefold()


def path_of(value: object) -> str | None:
    value = value.path if isinstance(value, File) else value
    return str(value) if isinstance(value, str | os.PathLike) else None
