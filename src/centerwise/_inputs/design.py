"""The design matrix: one centered, scaled, row-major array, written straight into sorted order."""

import math
from dataclasses import dataclass
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np

from centerwise._errors import InputError
from centerwise._inputs.factors import Columns, Evaluator, Piece
from centerwise._inputs.formula import Factor, Formula, check_term_count, is_offset
from centerwise._inputs.labels import Labels
from centerwise._runtime.arrays import Floats, Ints, divide
from centerwise._runtime.jit import kernel
from centerwise._runtime.memory import require_memory
from centerwise._runtime.messages import track
from centerwise._runtime.threads import chunks, gather

# Each batch of terms is one scattered pass over the design, and may need a copy of its columns.
_BATCH_BYTES, _TERMS_FROM_FILE, _TERMS_FROM_MEMORY = 40e6, 8, 24


@dataclass(frozen=True)
class Coding:
    """All that is needed to code new rows the same way. z = (value - location) / scale."""

    formula: Formula
    state: dict[str, Any]
    names: list[str]
    location: Floats
    scale: Floats

    @property
    def pinned(self) -> dict[int, float]:
        """Offsets are ordinary columns of z, whose coefficients a fit must hold at these values."""
        return {k: float(self.scale[k]) for k, name in enumerate(self.names) if is_offset(name)}

    @property
    def origin(self) -> Floats:
        """z for a patient whose terms are all 0."""
        return -divide(self.location, self.scale, 0.0)


@dataclass(frozen=True)
class Design:
    coding: Coding
    z: Floats


def build_design(
    formula: Formula, columns: Columns, destination: Ints | None = None, coding: Coding | None = None
) -> Design:
    """Row i of `columns` becomes row destination[i]. Pass `coding` to reuse an earlier fit's."""
    evaluator = Evaluator(columns, coding.state if coding else {}, frozen=coding is not None)
    pieces = _pieces(formula, evaluator)
    n, p = len(columns.center), len(pieces)
    if coding and coding.names != [piece.name for piece in pieces]:
        raise InputError("The saved terms do not follow from the saved formula, so the reference is damaged.")
    require_memory(8 * n * (p + 12), f"A model of {n:,} rows by {p:,} terms", "Use fewer rows or terms.")
    z = np.empty((n, p))
    location, scale = (coding.location, coding.scale) if coding else (np.zeros(p), np.ones(p))
    destination = np.arange(n) if destination is None else destination
    least = _TERMS_FROM_MEMORY if columns.in_memory else _TERMS_FROM_FILE
    batches = chunks(p, max(least, int(_BATCH_BYTES / 8 / n)))
    for batch in track(batches, "Building the design matrix", len(batches)):
        columns.prefetch([name for piece in pieces[batch] for name in piece.sources])
        values = [piece.values() for piece in pieces[batch]]
        if coding is None:
            location[batch], scale[batch] = np.array(gather(_location_and_scale, values, n * len(values))).T
            for piece, spread in zip(pieces[batch], scale[batch], strict=True):
                if not np.isfinite(spread):
                    raise InputError(f"The term {piece.name} has values too large to use. Rescale it.")
        # A scale of 0 marks a constant, which becomes a column of zeros.
        inverse = np.divide(1, scale[batch], out=np.zeros(len(values)), where=scale[batch] > 0)
        fill = partial(_fill, values, location[batch], inverse, destination, z, batch.start)
        gather(fill, chunks(n, 65_536), n * len(values))
        del values, fill
    return Design(
        coding or Coding(formula, evaluator.state, [piece.name for piece in pieces], location, scale), z
    )


def term_moments(formula: Formula, columns: Columns, state: dict[str, Any]) -> tuple[list[str], Floats]:
    """The terms' names, and a (3, terms) array of each one's typical value, mean and variance."""
    pieces = _pieces(formula, Evaluator(columns, state, frozen=True))
    moments = np.zeros((3, len(pieces)))
    for k, piece in enumerate(pieces):
        values = piece.values()
        location, spread = _location_and_scale(values)
        with np.errstate(all="ignore"):
            moments[:, k] = location, values.mean(), spread * spread
    return [piece.name for piece in pieces], moments


def _pieces(formula: Formula, evaluator: Evaluator) -> list[Piece]:
    factors = {factor: None for term in formula.terms for factor in term}
    values = {factor: evaluator.factor(factor) for factor in factors}
    margins = {frozenset(term) for term in (*formula.terms, ())}
    pieces: list[Piece] = []
    for term in formula.terms:
        # As in R, a category keeps its first level only where the term without it is not in the model.
        first = {factor: int(frozenset(term) - {factor} in margins) for factor in term}
        sizes = [len(v.values) - first[f] if isinstance(v := values[f], Labels) else len(v) for f in term]
        fix = "Is an id or a measurement being used as a category?"
        check_term_count(len(pieces) + math.prod(sizes), ":".join(f.text for f in term), fix)
        for combination in product(*(_coded(factor, values[factor], first[factor]) for factor in term)):
            pieces.append(reduce(_times, combination))
    return pieces + evaluator.indicators()


def _coded(factor: Factor, values: Labels | list[Piece], first: int) -> list[Piece]:
    if not isinstance(values, Labels):
        return values

    def dummy(level: int) -> Piece:
        return Piece(f"{factor.text}[{values.values[level]}]", lambda: (values.codes == level) * 1.0)

    # A category with one level is kept as a constant, so that the fit drops it by name.
    return [dummy(level) for level in range(min(first, len(values.values) - 1), len(values.values))]


def _times(left: Piece, right: Piece) -> Piece:
    return Piece(
        f"{left.name}:{right.name}", lambda: left.values() * right.values(), left.sources + right.sources
    )


def _location_and_scale(values: Floats) -> tuple[float, float]:
    # The median of a few rows: unlike the mean, one mistyped value cannot drag it from the bulk.
    some = np.sort(values[:: len(values) // 1000 + 1])
    location, total, square = float(some[len(some) // 2]), 0.0, 0.0
    with np.errstate(all="ignore"):
        for rows in chunks(len(values), 32_768):
            shifted = values[rows] - location
            total, square = total + float(shifted.sum()), square + float(shifted @ shifted)
        offset = total / len(values)
        spread = float(np.sqrt(np.maximum(square / len(values) - offset * offset, 0)))
    return location, 0.0 if spread <= 1e-14 * abs(location) else spread


def _fill(
    values: list[Floats],
    location: Floats,
    inverse: Floats,
    destination: Ints,
    z: Floats,
    column: int,
    rows: slice,
) -> None:
    for low in range(rows.start, rows.stop, 4000):
        part = slice(low, min(low + 4000, rows.stop))
        _scatter(
            np.array([column[part] for column in values]), location, inverse, destination[part], z, column
        )


@kernel
def _scatter(
    block: Floats, location: Floats, inverse: Floats, destination: Ints, z: Floats, column: int
) -> None:
    """Write a (terms, rows) block, standardized, into rows `destination` of z from `column` on."""
    for i in range(len(destination)):
        row = destination[i]
        for k in range(len(location)):
            z[row, column + k] = (block[k, i] - location[k]) * inverse[k]
