"""One coding of the terms for all shards: levels, knots, fill values and scales."""

import ast
from collections.abc import Collection, Sequence
from copy import deepcopy
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs.covariates import Covariates
from centerwise._inputs.design import Coding, build_design, term_moments
from centerwise._inputs.factors import Evaluator
from centerwise._inputs.formula import STATEFUL, Factor, Formula
from centerwise._inputs.labels import Labels
from centerwise._inputs.missing_codes import codes_by_column
from centerwise._inputs.roles import Roles
from centerwise._inputs.sample import TableRows
from centerwise._inputs.sharded.checks import Chosen
from centerwise._inputs.sharded.reports import pass_on, reported
from centerwise._inputs.sharded.table import CENTER, ROW, Header, ShardTable, looked_up, stacked
from centerwise._runtime.arrays import Floats, Ints, inverse_order
from centerwise._runtime.messages import held_warnings
from centerwise._runtime.shards import Shards

# What one worker holds for each row while it learns a term from all of them.
_BYTES_FOR_A_COLUMN, _BYTES_FOR_A_POWER = 96, 32
_MOST_LEVELS = 10_000


@dataclass(frozen=True)
class UsedCells:
    """The analysed rows' cells, and what is known of their columns."""

    cells: Shards[pl.DataFrame]
    header: Header
    roles: Roles
    rows: list[int]  # by shard
    categorical: Collection[str]
    filled: Collection[str]


def learn_coding(formula: Formula, data: UsedCells, memory: float) -> Coding:
    """`memory` is what one task may use."""
    state: dict[str, Any] = {}
    factors = dict.fromkeys(factor for term in formula.terms for factor in term)
    if lessons := [lesson for factor in factors if (lesson := _lesson(factor, data, memory))]:
        # One pass picks every factor's cells. Then one worker learns each, by the code that does in memory.
        picked = data.cells.keep(_cells_for_each, data.header, lessons)
        for k, lesson in enumerate(lessons):
            columns = picked.keep(itemgetter(k))
            learnt = columns.joined(reported, _learn, data.header, data.roles, lesson, state)
            state = dict(pass_on(learnt.values())[0])
    found = pass_on(data.cells.map(reported, _moments, data.header, data.roles, formula, state))
    names, moments = found[0][0], np.array([own for _, own in found])
    location, scale = _pooled(moments, np.array(data.rows) / sum(data.rows))
    for name, spread in zip(names, scale, strict=True):
        if not np.isfinite(spread):
            raise InputError(f"The term {name} has values too large to use. Rescale it.")
    return Coding(formula, state, names, location, scale)


def shard_design(cells: pl.DataFrame, chosen: Chosen, header: Header, roles: Roles, coding: Coding) -> Floats:
    destination = inverse_order(chosen.order)
    with held_warnings():
        return build_design(coding.formula, _columns(cells, header, roles), destination, coding).z


def _columns(cells: pl.DataFrame, header: Header, roles: Roles) -> TableRows:
    table = ShardTable(cells, header)
    table.declare_missing(codes_by_column(roles.missing_codes), exempt=set(roles.columns) - set(roles.events))
    return TableRows(Covariates(table), None, _renumbered(cells[CENTER].to_numpy()))


def _renumbered(center: Ints) -> Ints:
    return (np.cumsum(np.bincount(center) > 0) - 1)[center]


def _moments(
    cells: pl.DataFrame, header: Header, roles: Roles, formula: Formula, state: dict[str, Any]
) -> tuple[list[str], Floats]:
    with held_warnings():  # the checks have given them
        return term_moments(formula, _columns(cells, header, roles), state)


def _pooled(moments: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """From (shards, 3, terms). The location is the typical value of the median row's shard."""
    typical, means, variances = moments.transpose(1, 0, 2)
    order, terms = np.argsort(typical, axis=0), np.arange(typical.shape[1])
    middle = np.argmax(np.cumsum(shares[order], axis=0) >= 0.5, axis=0)
    location = typical[order[middle, terms], terms]
    with np.errstate(all="ignore"):
        spread = np.sqrt(shares @ (variances + (means - shares @ means) ** 2))
    return location, np.where(spread <= 1e-14 * np.abs(location), 0.0, spread)


@dataclass(frozen=True)
class _Lesson:
    """What a factor learns from: `every_row` of its columns, or their distinct values."""

    factor: Factor
    columns: list[str]
    has_levels: bool
    every_row: bool


def _lesson(factor: Factor, data: UsedCells, memory: float) -> _Lesson | None:
    names = [name for name, _ in factor.columns()]
    plain = isinstance(factor.node, ast.Name)
    has_levels = factor.expansion == "C" or (
        plain and factor.expansion is None and names[0] in data.categorical
    )
    has_basis = factor.expansion not in (None, "C")
    calls = {ast.unparse(node.func) for node in ast.walk(factor.node) if isinstance(node, ast.Call)}
    # center_mean looks at one center at a time, so alone it has nothing to learn.
    scaled = calls & (set(STATEFUL) if has_levels else set(STATEFUL) - {"center_mean"})
    filled = any(name in data.filled for name in names) and not (plain and has_levels)
    every_row = bool(has_basis or scaled or filled)
    if not (every_row or has_levels):
        return None
    powers = factor.options.get("degree", 1) if factor.expansion == "poly" else 0
    needed = sum(data.rows) * (_BYTES_FOR_A_COLUMN * len(names) + _BYTES_FOR_A_POWER * powers)
    if every_row and needed > memory:
        raise InputError(
            f"The term {factor.text} takes its knots, scale or fill value from all {sum(data.rows):,} rows "
            f"on one worker. That needs about {needed / 1e9:.1f} GB, and a worker has {memory / 1e9:.1f} GB "
            "for each thread. Give the workers more memory or fewer threads, or store the term's columns "
            "ready made."
        )
    return _Lesson(factor, names, has_levels, every_row)


def _cells_for_each(cells: pl.DataFrame, header: Header, lessons: Sequence[_Lesson]) -> list[pl.DataFrame]:
    return [_cells_of(cells, header, lesson.columns, lesson.every_row) for lesson in lessons]


def _cells_of(cells: pl.DataFrame, header: Header, names: list[str], every_row: bool) -> pl.DataFrame:
    table = ShardTable(cells, header)
    own = list(dict.fromkeys(str(table.position(name)) for name in names))
    cells = cells.select(ROW, CENTER, *own)
    return cells if every_row else cells.unique(own, keep="first", maintain_order=True)


class _Categories(TableRows):
    """Columns that the shards took for categories, which their distinct values alone might not show."""

    def is_categorical(self, name: str) -> bool:
        return True

    def levels(self, name: str, declared: bool) -> Labels:
        return super().levels(name, declared=True)


def _learn(
    parts: Sequence[pl.DataFrame],
    header: Header,
    roles: Roles,
    lesson: _Lesson,
    state: dict[str, Any],
) -> dict[str, Any]:
    columns = _columns(stacked(parts), header, roles)
    if lesson.has_levels:
        columns = _Categories(**vars(columns))
    evaluator = Evaluator(columns, deepcopy(state), frozen=False)
    with held_warnings():
        evaluator.learn(lesson.factor)
    return evaluator.state


def read_levels(
    cells: Shards[pl.DataFrame], chosen: Shards[Chosen], header: Header, roles: Roles, name: str
) -> tuple[list[Any], Shards[Ints]]:
    spellings = cells.keep(_cells_of, header, [name], False).joined(reported, _coded, header, roles, name)
    values, codes = pass_on(spellings.values())[0]
    return values, cells.keep(_codes, chosen, codes)


def _coded(
    parts: Sequence[pl.DataFrame], header: Header, roles: Roles, name: str
) -> tuple[list[Any], pl.DataFrame]:
    """The levels, and the code of each way in which one is written."""
    cells = stacked(parts)
    with held_warnings():
        labels = _columns(cells, header, roles).levels(name, declared=True).used()
    if len(labels.values) > _MOST_LEVELS:
        raise InputError(f"Column {name!r} has {len(labels.values):,} values. Band it in a new column.")
    column = cells.columns[-1]
    return labels.values, cells.select(column).with_columns(code=labels.codes).unique(column)


def _codes(cells: pl.DataFrame, chosen: Chosen, codes: pl.DataFrame) -> Ints:
    return looked_up(cells[codes.columns[0]], codes.to_series(), codes["code"].to_numpy())[chosen.order]
