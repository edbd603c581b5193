"""Evaluate a formula's factors, learning levels, knots and fill values or reusing saved ones."""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs.bases import basis_columns, learn_basis
from centerwise._inputs.formula import Factor
from centerwise._inputs.labels import Labels, factorize, label_text, match_key
from centerwise._runtime.arrays import Flags, Floats, Ints, group_sum
from centerwise._runtime.messages import counted, listing

MISSING_LEVEL = "missing"
_FUNCTIONS: dict[object, Callable[..., Any]] = {
    "I": np.asarray, "log": np.log, "log2": np.log2, "log10": np.log10, "log1p": np.log1p, "exp": np.exp,
    "sqrt": np.sqrt, "abs": np.abs, "min": np.minimum, "max": np.maximum,
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.FloorDiv: np.floor_divide, ast.Mod: np.mod, ast.USub: np.negative, ast.UAdd: np.positive,
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
    ast.Eq: np.equal, ast.NotEq: np.not_equal,
}  # fmt: skip


class Columns(Protocol):
    """The rows that a design is built from."""

    @property
    def center(self) -> Ints: ...
    @property
    def in_memory(self) -> bool: ...
    def prefetch(self, names: list[str]) -> None: ...
    def is_categorical(self, name: str) -> bool: ...
    def has_missing(self, name: str) -> bool: ...
    def numbers(self, name: str) -> Floats: ...
    def levels(self, name: str, declared: bool) -> Labels: ...
    def where(self, bad: Flags) -> str: ...


@dataclass(frozen=True)
class Piece:
    """One numeric column of a design, computed only when its turn comes."""

    name: str
    values: Callable[[], Floats]
    sources: tuple[str, ...] = ()


class Evaluator:
    """`state` is plain JSON. When `frozen`, it came from an earlier fit and is only read."""

    def __init__(self, columns: Columns, state: dict[str, Any], frozen: bool) -> None:
        self.columns, self.state, self.frozen = columns, state, frozen

    def _learn(self, kind: str, key: str, compute: Callable[[], Any]) -> Any:
        if not self.frozen and key not in self.state.setdefault(kind, {}):
            self.state[kind][key] = compute()
        return self.state[kind][key]

    def factor(self, factor: Factor) -> Labels | list[Piece]:
        node = factor.node
        if isinstance(node, ast.Name) and factor.expansion in (None, "C"):
            known = factor.text in self.state.get("levels", {})
            if factor.expansion or (known if self.frozen else self.columns.is_categorical(node.id)):
                return self._levels(factor, self.columns.levels(node.id, known or bool(factor.expansion)))
            if self.columns.has_missing(node.id):
                self._numbers(node.id)  # the indicator must be known before terms are counted
            return [Piece(factor.text, lambda: self._numbers(node.id), (node.id,))]
        values = self._finite(factor)
        if factor.expansion == "C":
            return self._levels(factor, factorize(pl.Series(values)))
        if factor.expansion is None:
            return [Piece(factor.text, lambda: values)]
        basis = basis_columns(factor, values, self._learn("bases", factor.text, dict))
        return [Piece(f"{factor.text}[{k + 1}]", column.view) for k, column in enumerate(basis)]

    def learn(self, factor: Factor) -> None:
        """Only fill in the state, which takes far less memory than a spline's columns."""
        if factor.expansion in (None, "C"):
            self.factor(factor)
        else:
            self._learn("bases", factor.text, lambda: learn_basis(factor, self._finite(factor)))

    def _finite(self, factor: Factor) -> Floats:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(self._evaluate(factor.node), len(self.columns.center))
        if not np.isfinite(values).all():
            raise InputError(
                f"The term {factor.text} is not a finite number in "
                f"{self.columns.where(~np.isfinite(values))}. Change the transform (log(x + 1) for log(x), "
                "say) or correct those rows."
            )
        return values

    def indicators(self) -> list[Piece]:
        def piece(name: str) -> Piece:
            return Piece(
                f"{name}[{MISSING_LEVEL}]", lambda: np.isnan(self.columns.numbers(name)) * 1.0, (name,)
            )

        return [piece(name) for name in self.state.get("fill", {})]

    def _numbers(self, name: str) -> Floats:
        values = self.columns.numbers(name)
        if not self.columns.has_missing(name):
            return values
        missing = np.isnan(values)
        if self.frozen and name not in self.state.get("fill", {}):
            raise InputError(
                f"Column {name!r} is missing in {self.columns.where(missing)}, and the fitted model has no "
                "term for that. Fill the values in, or use missing='drop'."
            )
        fill = self._learn("fill", name, lambda: 0.0 if missing.all() else float(np.nanmedian(values)))
        return np.where(missing, fill, values)

    def _evaluate(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(name):
                return self._numbers(name)
            case ast.UnaryOp(op, operand):
                return _FUNCTIONS[type(op)](self._evaluate(operand))
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                a, b = self._evaluate(left), self._evaluate(right)
                return np.where(np.isnan(a) | np.isnan(b), np.nan, _FUNCTIONS[type(op)](a, b))
            case ast.Call(ast.Name(name), arguments):
                values = [self._evaluate(argument) for argument in arguments]
                if name in _FUNCTIONS:
                    return _FUNCTIONS[name](*values)
                center = self.columns.center
                x = np.broadcast_to(values[0], len(center))
                if name == "center_mean":
                    return (group_sum(center, x, 0) / np.bincount(center))[center]
                mean, sd = self._learn("scales", ast.unparse(node), lambda: [x.mean(), x.std(ddof=1) or 1.0])
                return (x - mean) / (sd if name == "scale" else 1.0)
        return ast.literal_eval(node)

    def _levels(self, factor: Factor, labels: Labels) -> Labels:
        named = named_levels(labels)
        order = self._learn("levels", factor.text, lambda: _reference_first(factor, named.values))
        return match_levels(named, order, factor.text)


def named_levels(labels: Labels) -> Labels:
    """The levels that occur, as text, with missing values as a level of their own."""
    names = [*map(label_text, labels.values), MISSING_LEVEL]
    return Labels(np.where(labels.missing, len(names) - 1, labels.codes), names).recoded(names).used()


def _reference_first(factor: Factor, names: list[str]) -> list[str]:
    if "ref" not in factor.options:
        return names
    wanted = factor.options["ref"]
    chosen = [n for n in names if n == wanted] or [n for n in names if match_key(n) == match_key(wanted)]
    if not chosen:
        raise InputError(
            f"{factor.text}: the level {wanted!r} does not occur. The levels are {listing(names, 10)}."
        )
    return [chosen[0], *(name for name in names if name != chosen[0])]


def match_levels(labels: Labels, order: list[str], what: str) -> Labels:
    """Recode text labels to known levels. One that is not known is refused, never taken as the reference."""
    known = set(order)
    by_key = {match_key(level): level for level in order}
    names = [name if name in known else by_key.get(match_key(name)) for name in labels.values]
    unseen = [repr(value) for value, name in zip(labels.values, names, strict=True) if name is None]
    if unseen:
        raise InputError(
            f"{what} has {counted(len(unseen), 'value')} that the fitted model has not seen: "
            f"{listing(unseen, 10)}. It knows {listing(order, 10)}. Recode them, or fit a new model that "
            "includes them."
        )
    return labels.recoded(names, order)
