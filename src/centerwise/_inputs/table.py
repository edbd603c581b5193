"""A table's columns, typed by the role that they play and by all of their cells."""

import difflib
import threading
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs import numbers
from centerwise._inputs.formats.frames import from_values
from centerwise._inputs.formats.opening import open_source
from centerwise._inputs.formats.source import name_key
from centerwise._inputs.labels import Labels, factorize, lookalikes, natural_order
from centerwise._inputs.missing_codes import ANY_COLUMN, declaring, holds_code
from centerwise._inputs.suspects import likely_codes
from centerwise._runtime.arrays import Flags, Floats, Ints
from centerwise._runtime.messages import counted, listing, warn

# Columns beyond this are read again when needed, so that wide files are not held twice.
_CACHE_BYTES, _KEPT_BYTES = 600e6, 100e6
_FIRST_DAY, _LAST_DAY = -719_000, 2_932_897  # the years 1 and 9999
_reading = threading.RLock()


class Table:
    whole = True  # False for a shard, which cannot tell that a value or a row is nowhere to be found

    def __init__(self, data: object, wanted: Collection[str] = ()) -> None:
        self.source = open_source(data, wanted)
        self.label = self.source.label
        self._raw: dict[tuple[int, bool], pl.Series] = {}
        self.rows = 0
        self.excluded = 0
        self.weights: Ints | None = None  # in a table of counts, how many rows each one stands for
        self._kept: Ints | None = None
        self._codes: dict[int, list[Any]] = {}
        self._coded: dict[int, Flags] = {}

    def declare_missing(self, codes: Mapping[str, list[Any]], exempt: Collection[str]) -> None:
        """From now on these values are read as missing. Those for any column skip the `exempt` ones."""
        skipped = {k for name in exempt for k in self._find(name)}
        for name, values in codes.items():
            everywhere = [k for k in range(len(self.source.names)) if k not in skipped]
            for k in everywhere if name == ANY_COLUMN else self._find(name):
                self._codes.setdefault(k, []).extend(values)

    def coded_missing(self, name: str) -> Flags:
        """The cells that are missing by a declared code, as opposed to empty."""
        self.raw(name, as_label=True)
        return self._coded.get(self.position(name), np.zeros(self.rows, dtype=bool))

    def keep(self, rows: Flags) -> None:
        """From now on the table has only these rows. Messages still count rows as the input does."""
        kept = self._kept = np.flatnonzero(rows)
        self.rows, self.excluded = len(kept), len(rows) - len(kept)
        self._raw = {key: column.gather(kept) for key, column in self._raw.items()}
        self._coded = {k: cells[kept] for k, cells in self._coded.items()}

    def in_input(self, rows: Ints) -> Ints:
        return rows if self._kept is None else self._kept[rows]

    def _find(self, name: str) -> list[int]:
        names = self.source.names
        if name and name in names:
            return [names.index(name)]
        return [k for k, other in enumerate(names) if other and name_key(other) == name_key(name)]

    def __contains__(self, name: object) -> bool:
        return bool(self._find(str(name)))

    def position(self, name: str) -> int:
        found, names = self._find(name), [other for other in self.source.names if other]
        if len(found) == 1:
            return found[0]
        if found:
            options = listing([repr(self.source.names[k]) for k in found])
            raise InputError(f"{self.label}: column {name!r} could be {options}. Write it in the same case.")
        keys = {name_key(other): other for other in names}
        near = difflib.get_close_matches(name_key(name), keys, n=1, cutoff=0.5)
        hint = f"Did you mean {keys[near[0]]!r}? " if near else ""
        raise InputError(f"{self.label} has no column {name!r}. {hint}Its columns are {listing(names, 12)}.")

    def load(self, names: Sequence[str], labels: Collection[str] = ()) -> list[pl.Series]:
        """Read columns in one pass over the file. Those in `labels` keep their spelling."""
        keys = [(self.position(name), name in labels) for name in names]
        with _reading:
            for as_text in ({k for k, text in keys if text}, set()):
                # Two rounds only when one column serves both as a label and as a number.
                needed = {k for k, text in keys if (k, text) not in self._raw and text == (k in as_text)}
                if needed:
                    for k, column in zip(
                        sorted(needed), self.source.read(sorted(needed), as_text), strict=True
                    ):
                        column = column if self._kept is None else column.gather(self._kept)
                        self._raw[k, k in as_text] = self._without_codes(k, self._plain(k, column))
                        self.rows = len(column)
            columns = [self._raw[key] for key in keys]
            spare = [key for key in self._raw if key not in keys]
            while spare and self.source.file and 8 * self.rows * len(self._raw) > _CACHE_BYTES:
                del self._raw[spare.pop(0)]
        return columns

    def release(self) -> None:
        """Forget a large file's cells once they are in the design; a later formula reads them again."""
        with _reading:
            if self.source.file and 8 * self.rows * len(self._raw) > _KEPT_BYTES:
                self._raw.clear()

    def batches(self, names: Sequence[str]) -> list[Sequence[str]]:
        """Groups of columns small enough to hold at once."""
        size = max(1, int(_CACHE_BYTES / 8 / max(self.rows, self.source.row_guess, 1)))
        return [names[start : start + size] for start in range(0, len(names), size)]

    def _plain(self, position: int, column: pl.Series) -> pl.Series:
        dtype = column.dtype
        if isinstance(dtype, pl.Enum | pl.Categorical):
            order = dtype.categories.to_list() if isinstance(dtype, pl.Enum) else []
            self.source.categories[position] = order
            return column.cast(pl.String)
        if isinstance(dtype, pl.Object):
            return from_values(column.to_list())
        if dtype.is_nested() or isinstance(dtype, pl.Binary | pl.Time):
            name = self.source.names[position]
            raise InputError(f"{self.label}: column {name!r} holds {dtype}, not numbers, dates or text.")
        if isinstance(dtype, pl.Date | pl.Datetime):
            per_day = (
                1
                if isinstance(dtype, pl.Date)
                else 86_400 * 1000 ** ("ms", "us", "ns").index(dtype.time_unit) * 1000
            )
            wild = (
                ~(column.to_physical() / per_day).is_between(_FIRST_DAY, _LAST_DAY).fill_null(True).to_numpy()
            )
            if wild.any():
                self.refuse(self.source.names[position], "has impossible dates", wild, None, "Correct them.")
        if dtype.is_decimal() or isinstance(dtype, pl.Null):
            return column.cast(pl.Float64)
        return column

    def _without_codes(self, position: int, column: pl.Series) -> pl.Series:
        if position not in self._codes:
            return column
        named = self.source.value_labels.get(position, {})
        coded = self._coded[position] = holds_code(column, self._codes[position], named)
        return column.clone().scatter(np.flatnonzero(coded), None) if coded.any() else column

    def point_out_codes(self, name: str, values: Floats) -> None:
        """Warn of numbers that look like codes for "unknown"."""
        named = self.source.value_labels.get(self.position(name), {})
        for code in likely_codes(values, named):
            text = f"{code:.7g}"
            meaning = f", labelled {named[code]!r}," if code in named else ""
            warn(
                f"{self.label}: column {name!r} has the value {text}{meaning} in "
                f"{self.where(values == code)}, far from the rest. It was used as a number. If it means "
                f"unknown, declare it: {declaring(name, text)}."
            )

    def raw(self, name: str, as_label: bool = False) -> pl.Series:
        return self.load([name], [name] if as_label else ())[0]

    def count(self, rows: Flags) -> int:
        return int(np.sum(rows if self.weights is None else self.weights[rows]))

    def counts(self, labels: Labels, rows: Flags | slice = slice(None)) -> Ints:
        """How many of these rows have each label."""
        weights = None if self.weights is None else self.weights[rows]
        return np.bincount(labels.codes[rows] + 1, weights, len(labels.values) + 1)[1:].astype(np.int64)

    def where(self, bad: Flags, cells: Any = None) -> str:
        """'3 rows (line 4: -1, ...)' for a message."""
        rows = np.flatnonzero(bad)
        word, places = self.source.locate(self.in_input(rows[:5]))
        shown = [
            f"{word} {place}" + ("" if cells is None else f": {_show(cells[int(row)])}")
            for row, place in zip(rows, places, strict=False)
        ]
        return self.mention(self.count(bad), shown)

    def mention(self, count: int, shown: Sequence[str] = ()) -> str:
        return rows_in_words(count, shown)

    def warn_of_absence(self, message: str) -> None:
        """A warning that something is in no row."""
        warn(message)

    def refuse(self, name: str, problem: str, bad: Flags, cells: Any, fix: str) -> NoReturn:
        raise InputError(f"{self.label}: column {name!r} {problem} in {self.where(bad, cells)}. {fix}")

    def numbers(self, name: str, fix: str = "Correct those cells, or leave them empty.") -> Floats:
        """NaN is missing. Durations are in days."""
        column = self.raw(name)
        if isinstance(column.dtype, pl.Duration):
            column = column.dt.total_microseconds() / 86_400e6
        if column.dtype.is_temporal():
            raise InputError(f"{self.label}: column {name!r} holds dates where numbers are needed.")
        if column.dtype == pl.String:
            cells = numbers.tidy(column)
            column = self._parse_numbers(name, cells)
            stray = (column.is_null() & cells.is_not_null()).to_numpy()
            if stray.any():
                self.refuse(name, "should hold numbers but has other text", stray, cells, fix)
        return column.cast(pl.Float64).to_numpy()

    def _parse_numbers(self, name: str, cells: pl.Series) -> pl.Series:
        mark = self.source.file.decimal if self.source.file else None
        marked = cells.str.contains("[.,]").fill_null(False) & numbers.could_be_number(cells)
        if mark is None and marked.any():
            if shown := numbers.marks_shown(cells):
                mark = max(shown, key=shown.__getitem__)
            elif len(self._marks_in_file) == 1:
                (mark,) = self._marks_in_file
            elif not cells.filter(marked).str.contains(",", literal=True).any():
                mark = self.source.decimal_hint
            if mark is None:
                fix = "Say which is the decimal mark: --decimal, or cw.File(path, decimal=...), '.' or ','."
                self.refuse(name, "could be read as decimals or as thousands", marked.to_numpy(), cells, fix)
            if mark == ",":
                self.source.assumed["decimal"] = "comma"
        return numbers.parse_numbers(cells, mark or ".")

    @cached_property
    def _marks_in_file(self) -> dict[str, int]:
        """The decimal marks that any numeric column shows; read only to settle a cell like 1,234."""
        shown: dict[str, int] = {}
        positions = self.source.text_positions()
        for column in self.source.read(positions, positions):
            cells = numbers.tidy(column).drop_nulls()
            if numbers.could_be_number(cells).all():
                shown |= numbers.marks_shown(cells)
        return shown

    def labels(self, name: str, noun: str | None = None, kept: Collection[str] = ()) -> Labels:
        """Centers, ids and statuses, spelled as in the file. With a `noun`, doubtful ones get a warning.

        `kept` are words, in lower case, that are values even among numbers.
        """
        labels = factorize(self.raw(name, as_label=True))
        if not labels.values or not isinstance(labels.values[0], str):
            if self.source.numbers_are_floats and all(
                isinstance(v, float) and v % 1 == 0 for v in labels.values
            ):
                return Labels(labels.codes, [int(value) for value in labels.values])
            return labels
        cells = numbers.tidy(pl.Series(labels.values))
        if cells.count() and int(numbers.could_be_number(cells).sum()) == cells.count():
            # Among numbers, NA marks a missing value; among words it can be a name.
            pairs = zip(labels.values, cells.is_not_null(), strict=True)
            labels = labels.recoded(
                [v if known or v.strip().casefold() in kept else None for v, known in pairs]
            )
        return self.trimmed(name, labels, noun)

    def trimmed(self, name: str, labels: Labels, noun: str | None) -> Labels:
        # An accent is the same letter whether it is stored as one character or two.
        labels = labels.recoded([unicodedata.normalize("NFC", value) for value in labels.values])
        trimmed = [value.strip() or None for value in labels.values]
        alike = lookalikes([value for value in labels.values if value.strip()]) if noun else []
        if alike:
            shown = listing([" / ".join(map(repr, group)) for group in alike])
            warn(
                f"{self.label}: column {name!r} has labels that differ only in case, spaces or spelling: "
                f"{shown}. They are kept as separate {noun}; correct them if they are the same."
            )
            apart = {value for group in alike for value in group}
            trimmed = [v if v in apart else t for v, t in zip(labels.values, trimmed, strict=True)]
        return labels.recoded(trimmed)

    def centers(self, name: str) -> Labels:
        labels = self.labels(name, "centers")
        named = self.source.value_labels.get(self.position(name), {})
        if any(value in named for value in labels.values):
            names = [named.get(value, str(value)) for value in labels.values]
            if len(set(names)) == len(names):
                return Labels(labels.codes, names)
        return labels.recoded(labels.values, sorted(labels.values, key=natural_order))


def rows_in_words(count: int, shown: Sequence[str]) -> str:
    if not shown:
        return counted(count, "row")
    return f"{counted(count, 'row')} ({', '.join(shown)}{', ...' if count > 5 else ''})"


def _show(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else repr(value)[:60]
