"""Choose rows by a condition. It is parsed, and never run as code.

A comparison with a missing value is false, except `!=` and `not in`, as in pandas.
"""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs import dates, numbers
from centerwise._inputs.labels import Labels, label_text, match_key
from centerwise._inputs.moments import read_moments
from centerwise._inputs.table import Table
from centerwise._runtime.arrays import Flags, Floats
from centerwise._runtime.messages import listing, warn

_LONGEST = 50_000
_ALLOWED = (
    "where allows column names (in `backticks` if they hold spaces), numbers, 'quoted text' and dates, the "
    "comparisons == != < <= > >=, in [...] and not in [...], joined by and, or, not and brackets."
)
_RELATIONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_MIRRORED: dict[type, type] = {ast.Lt: ast.Gt, ast.LtE: ast.GtE, ast.Gt: ast.Lt, ast.GtE: ast.LtE}
_SYMBOLS = {"&": " and ", "|": " or ", "~": " not "}
_QUOTED_OR_SYMBOL = re.compile(r"""`[^`]*`|'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[&|~]""")


def rows_where(table: Table, condition: object) -> Flags:
    if not isinstance(condition, str) or len(condition) > _LONGEST:
        raise InputError(f"where must be text of up to {_LONGEST:,} characters. {_ALLOWED}")
    reader = _Reader(table, condition)
    try:
        kept = reader.truth(ast.parse(reader.as_python(), mode="eval").body)
    except InputError:
        raise
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        reader.refuse("cannot be read")
    if table.whole and not kept.any():
        raise InputError(f"No row of {table.label} meets where ({condition[:200]}).{reader.unmatched()}")
    if reader.unmatched():
        table.warn_of_absence(f"Part of where matches no row of {table.label}.{reader.unmatched()}")
    for name, missing in reader.missing.items():
        if count := int(np.sum(missing & ~kept)):
            warn(f"Among the rows that where leaves out, {name!r} is missing in {table.mention(count)}.")
    return kept


def columns_in(table: Table, condition: object) -> list[str]:
    """The table's columns that a condition names. Its faults are left for `rows_where` to report."""
    if not isinstance(condition, str) or len(condition) > _LONGEST:
        return []
    reader = _Reader(table, condition)
    try:
        nodes = list(ast.walk(ast.parse(reader.as_python(), mode="eval")))
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        return []
    names = [reader._column(node) for node in nodes if isinstance(node, ast.expr)]
    return [name for name in names if name is not None and name in table]


class _Reader:
    def __init__(self, table: Table, condition: str) -> None:
        self.table, self.condition = table, condition
        self.missing: dict[str, Flags] = {}
        self._quoted: dict[str, str] = {}
        self._misspelt: list[str] = []

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"where ({self.condition[:200]}) {problem}. {_ALLOWED}") from None

    def unmatched(self) -> str:
        return "".join(self._misspelt)

    def as_python(self) -> str:
        def rewrite(found: re.Match[str]) -> str:
            if found[0].startswith("`"):
                name = f"_quoted_{len(self._quoted)}_"
                self._quoted[name] = found[0][1:-1]
                return name
            return _SYMBOLS.get(found[0], found[0])

        return f"({_QUOTED_OR_SYMBOL.sub(rewrite, self.condition)}\n)"

    def truth(self, node: ast.expr) -> Flags:
        result: Flags
        match node:
            case ast.BoolOp(op, parts):
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                result = join.reduce([self.truth(part) for part in parts])
            case ast.UnaryOp(ast.Not(), part):
                result = ~self.truth(part)
            case ast.Compare(first, relations, rest):
                steps = zip([first, *rest], relations, rest, strict=False)
                result = np.logical_and.reduce([self._compare(a, type(op), b) for a, op, b in steps])
            case _ if self._column(node):
                result = self._compare(node, ast.Eq, ast.Constant(True))
            case _:
                self.refuse(f"uses {ast.unparse(node)[:60]!r}, which is not allowed there")
        return result

    def _column(self, node: ast.expr) -> str | None:
        if isinstance(node, ast.Name):
            return self._quoted.get(node.id, node.id)
        # R's names have dots.
        return (
            ast.unparse(node) if isinstance(node, ast.Attribute) and ast.unparse(node) in self.table else None
        )

    def _constant(self, node: ast.expr) -> float | str | None:
        match node:
            case ast.Constant(str() | None as text):
                constant: float | str | None = text
            case ast.Constant(int() | float() as value):
                constant = float(value)
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as value)):
                constant = -float(value)
            case _:
                self.refuse(f"uses {ast.unparse(node)[:60]!r}, which is not allowed there")
        return constant

    def _compare(self, left: ast.expr, relation: type, right: ast.expr) -> Flags:
        opposites: dict[type, type] = {ast.NotEq: ast.Eq, ast.NotIn: ast.In, ast.IsNot: ast.Is}
        if relation in opposites:
            return ~self._compare(left, opposites[relation], right)
        name, other = self._column(left), self._column(right)
        if name is None and other is not None and relation is not ast.In:
            return self._compare(right, _MIRRORED.get(relation, relation), left)
        if name is None:
            self.refuse(f"compares {ast.unparse(left)[:60]!r}, which is not a column")
        if relation is ast.In:
            items = right.elts if isinstance(right, ast.List | ast.Tuple | ast.Set) else [right]
            found = np.zeros(len(self.table.raw(name)), dtype=bool)
            for item in items:
                found |= self._against(name, ast.Eq, self._constant(item))
            return found
        relation = ast.Eq if relation is ast.Is else relation
        if other is None:
            return self._against(name, relation, self._constant(right))
        if self._is_text(name) and self._is_text(other):
            (a, a_known), (b, b_known) = self._texts(name), self._texts(other)
            return np.asarray(_RELATIONS[relation](a, b) & a_known & b_known)
        return np.asarray(_RELATIONS[relation](self._numbers(name), self._numbers(other)))

    def _against(self, name: str, relation: type, value: float | str | None) -> Flags:
        if value is None or value == "":
            if relation is not ast.Eq:
                self.refuse("orders a missing value")
            return self.table.labels(name).missing
        compare = _RELATIONS[relation]
        if isinstance(value, float):
            if relation is ast.Eq and self._is_text(name):
                labels = self._labels(name)
                return _by_row(labels, [match_key(label) == value for label in labels.values])
            if self.table.raw(name).dtype == pl.Float32:
                value = float(np.float32(value))
            return np.asarray(compare(self._numbers(name, dated=False), value))
        if np.isfinite(dates.parse_date(value, dates.DAY_FIRST)) and self._holds_dates(name):
            day, days = dates.read_day("A date in where", value), self._numbers(name)
            # A date without a time of day stands for the whole day.
            return np.asarray(compare(days if day % 1 else np.floor(days), day))
        labels = self._labels(name)
        named = self.table.source.value_labels.get(self.table.position(name), {})
        spellings = [(label_text(label), named.get(label, label_text(label))) for label in labels.values]
        if relation is not ast.Eq:
            if not self._is_text(name):
                self.refuse(f"orders the column {name!r} by the text {value!r}")
            return _by_row(labels, [compare(text, value) for text, _ in spellings])
        found = [value in both for both in spellings]
        alike = [text for both in spellings for text in both if match_key(text) == match_key(value)]
        if alike and not any(found):
            self._misspelt.append(
                f" Column {name!r} has no {value!r}, but has {listing(sorted(set(alike)))}."
            )
        return _by_row(labels, found)

    def _is_text(self, name: str) -> bool:
        cells = self.table.raw(name)
        if cells.dtype != pl.String:
            return False
        present = numbers.tidy(cells.unique()).drop_nulls()
        return not numbers.could_be_number(present).all() and not self._holds_dates(name)

    def _holds_dates(self, name: str) -> bool:
        cells = self.table.raw(name)
        if cells.dtype != pl.String:
            return isinstance(cells.dtype, pl.Date | pl.Datetime)
        some = numbers.tidy(cells).drop_nulls().head(20)
        return any(np.isfinite(dates.parse_date(text, order)) for text in some for order in dates.ORDERS)

    def _numbers(self, name: str, dated: bool = True) -> Floats:
        if dated and self._holds_dates(name):
            values = read_moments(self.table, [name])[0].values
        else:
            values = self.table.numbers(
                name, "Correct those cells, or compare the column with 'quoted text'."
            )
        self.missing[name] = np.isnan(values)
        return values

    def _labels(self, name: str) -> Labels:
        labels = self.table.labels(name)
        self.missing[name] = labels.missing
        return labels

    def _texts(self, name: str) -> tuple[Any, Flags]:
        labels = self._labels(name)
        return np.array([*labels.values, ""])[labels.codes], ~labels.missing


def _by_row(labels: Labels, by_value: list[bool]) -> Flags:
    result: Flags = np.array([*by_value, False])[labels.codes]
    return result
