"""Columns of labels: centers, ids, statuses and categories."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from centerwise._runtime.arrays import Flags, Ints

_WHOLE = re.compile(r"([-+]?\d+)[.,]0*")


@dataclass(frozen=True)
class Labels:
    """values[codes[i]] is row i's label; code -1 is missing."""

    codes: Ints
    values: list[Any]

    @property
    def missing(self) -> Flags:
        return self.codes < 0

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Ints | slice) -> "Labels":
        return Labels(self.codes[rows], self.values)

    def counts(self) -> Ints:
        return np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:]

    def recoded(self, new: Sequence[Any], order: Sequence[Any] | None = None) -> "Labels":
        """Rename each value. Equal names merge and None is missing."""
        values = list(dict.fromkeys(v for v in new if v is not None) if order is None else order)
        position = {value: k for k, value in enumerate(values)}
        mapping = np.array([*(position.get(value, -1) for value in new), -1], dtype=np.int64)
        unchanged = np.array_equal(mapping[:-1], np.arange(len(new)))
        return Labels(self.codes if unchanged else mapping[self.codes], values)

    def used(self) -> "Labels":
        """Without the values that no row has."""
        return self.recoded(
            [v if count else None for v, count in zip(self.values, self.counts(), strict=True)]
        )


def factorize(column: pl.Series) -> Labels:
    """Labels in sort order, with the column's own type."""
    if column.dtype.is_float():
        column = column.fill_nan(None)
    if column.dtype.is_integer() and len(column) and not column.null_count():
        numbers = column.to_numpy()
        low, high = int(numbers.min()), int(numbers.max())
        if high - low <= 4 * len(numbers) and high < 2**63:
            shifted = np.subtract(numbers, low, dtype=np.int64, casting="unsafe")
            seen = np.bincount(shifted) > 0
            codes = shifted if seen.all() else (np.cumsum(seen) - 1)[shifted]
            return Labels(codes, (np.flatnonzero(seen) + low).tolist())
    values = column.drop_nulls().unique().sort()
    if not len(values):
        return Labels(np.full(len(column), -1), [])
    found = column.replace_strict(values, np.arange(len(values)), default=-1, return_dtype=pl.Int64)
    return Labels(np.array(found.to_numpy()), values.to_list())


def label_text(value: object) -> str:
    """A label as people write it: 3.0 is 3."""
    if isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < 1e15:
        return str(int(value))
    return str(value)


def match_key(value: object) -> float | str:
    """What makes two status values or levels the same: 1, 1.0, "1" and True all are."""
    if isinstance(value, bool | np.bool_):
        return float(value)
    text = str(value).strip().casefold()
    try:
        number = float({"true": "1", "false": "0"}.get(text, text).replace(",", ".").replace("_", " "))
    except ValueError:
        return text
    return number if np.isfinite(number) else text


def identity_key(value: object) -> str:
    """What makes two centers or ids the same across tables: 7, 7.0 and "7" are; "007" is not."""
    text = label_text(value).strip()
    return found[1] if (found := _WHOLE.fullmatch(text)) else text


def natural_order(value: object) -> tuple[Any, ...]:
    """Sorts 'Ward 2' before 'Ward 10'."""
    if not isinstance(value, str):
        return (value,)
    parts = re.split(r"([0-9]{1,18})", value.casefold())
    return (tuple(int(part) if k % 2 else part for k, part in enumerate(parts)), value)


def lookalikes(values: Sequence[Any]) -> list[list[str]]:
    """Groups of labels that differ only in case, spaces, the width of letters, or a last '.' or '.0'."""
    groups = defaultdict(list)
    for value in values:
        if isinstance(value, str):
            groups[
                identity_key("".join(unicodedata.normalize("NFKC", value).casefold().split()).rstrip("."))
            ].append(value)
    return [group for group in groups.values() if len(group) > 1]
