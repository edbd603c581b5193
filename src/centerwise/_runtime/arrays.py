"""Array types, and small helpers on sorted and grouped arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from centerwise._runtime.jit import kernel
from centerwise._runtime.threads import chunks, gather

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Flags: TypeAlias = NDArray[np.bool_]


def run_starts(values: NDArray[Any]) -> Flags:
    """Mark each element that differs from the one before it."""
    starts = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts


def distinct(values: NDArray[Any]) -> NDArray[Any]:
    """Sorted distinct values; several times faster than np.unique on large integer arrays."""
    ordered = np.sort(values)
    result: NDArray[Any] = ordered[run_starts(ordered)]
    return result


def group_bounds(group: Ints, count: int) -> Ints:
    """Where each of `count` groups begins in sorted codes, and where the last one ends."""
    return np.searchsorted(group, np.arange(count + 1))


def group_sum(group: Ints, values: NDArray[Any], count: int) -> Floats:
    return np.bincount(group, weights=values, minlength=count).astype(float, copy=False)


def divide(top: NDArray[Any] | float, bottom: NDArray[Any] | float, otherwise: float = np.nan) -> Floats:
    """top / bottom, with `otherwise` where the bottom is zero."""
    out = np.full(np.broadcast(top, bottom).shape, otherwise, dtype=float)
    np.divide(top, bottom, out=out, where=np.not_equal(bottom, 0))
    return out


def row_dots(left: Floats, right: Floats) -> Floats:
    result: Floats = np.einsum("ij,ij->i", left, right)
    return result


def sort_by(codes: Ints, count: int, order: Ints | None = None) -> Ints:
    """Stable order by codes below `count`, starting from `order` if given."""
    starts = np.concatenate(([0], np.cumsum(np.bincount(codes, minlength=count))))
    out = np.empty(len(codes), dtype=np.int64)
    _place(codes, np.arange(len(codes)) if order is None else order, starts, out)
    return out


def sort_by_both(major: Ints, majors: int, minor: Ints, minors: int) -> tuple[Ints, Ints]:
    """Stable order by two codes, each below its count, and the minor codes in that order."""
    row_bits, minor_bits = len(major).bit_length(), minors.bit_length()
    if majors.bit_length() + minor_bits + row_bits > 63:
        order = sort_by(major, majors, sort_by(minor, minors))
        return order, minor[order]
    # One key that holds the row too is sorted in place with SIMD, and nothing is fetched from afar.
    keys = np.empty(len(major), dtype=np.int64)
    for rows in chunks(len(keys), 32_768):
        both = major[rows].astype(np.int64) << minor_bits | minor[rows]
        keys[rows] = both << row_bits | np.arange(rows.start, rows.stop)
    keys.sort()
    ordered = keys >> row_bits
    ordered &= (1 << minor_bits) - 1
    keys &= (1 << row_bits) - 1
    return keys, ordered


def inverse_order(order: Ints) -> Ints:
    """The place that each row has in an order."""
    places = np.empty(len(order), dtype=np.int64)

    def fill(part: slice) -> None:
        places[order[part]] = np.arange(part.start, part.stop)

    gather(fill, chunks(len(order), 131_072), len(order))
    return places


@kernel
def _place(codes: Ints, order: Ints, starts: Ints, out: Ints) -> None:
    for row in order:
        code = codes[row]
        out[starts[code]] = row
        starts[code] += 1
