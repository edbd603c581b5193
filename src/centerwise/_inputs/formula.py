"""Parse risk-adjustment formulas. formulaic expands the terms; nothing is ever passed to eval."""

import ast
import math
import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

from centerwise._errors import InputError

MAX_TERMS = 2000
ELEMENTWISE = {
    "I": 1,
    "log": 1,
    "log2": 1,
    "log10": 1,
    "log1p": 1,
    "exp": 1,
    "sqrt": 1,
    "abs": 1,
    "min": 2,
    "max": 2,
}
OFFSET = "offset"
STATEFUL = {"center": 1, "scale": 1, "center_mean": 1}
# These give several columns, so they cannot sit inside arithmetic. Each lists its options in order.
EXPANDING = {"C": ("ref",), "cr": ("df", "knots"), "bs": ("df", "knots", "degree"), "poly": ("degree",)}
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.FloorDiv, ast.Mod)
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)
_PLAIN_NAME = re.compile(r"[^\W\d][\w.]*")
_LONGEST = 50_000
_ALLOWED = (
    "A formula allows column names (in `backticks` if they hold spaces), numbers, + - : * between terms, "
    "arithmetic and comparisons inside I(...), and the functions "
    f"{', '.join([*EXPANDING, *STATEFUL, *ELEMENTWISE, OFFSET])}."
)


@dataclass(frozen=True)
class Factor:
    """One column, or one transform of columns. Names in `node` are column names."""

    text: str
    node: ast.expr = field(compare=False)
    expansion: str | None = field(default=None, compare=False)
    options: dict[str, Any] = field(default_factory=dict, compare=False)

    def columns(self) -> Iterator[tuple[str, bool]]:
        """Each column used, and whether the formula calls it categorical."""
        functions = {id(node.func) for node in ast.walk(self.node) if isinstance(node, ast.Call)}
        for node in ast.walk(self.node):
            if isinstance(node, ast.Name) and id(node) not in functions:
                yield node.id, self.expansion == "C" and node is self.node


@dataclass(frozen=True)
class Formula:
    """Terms in the order written, each a product of factors."""

    terms: tuple[tuple[Factor, ...], ...]
    written: str | tuple[str, ...] | None = field(compare=False)

    def columns(self) -> list[tuple[str, bool]]:
        return list(dict.fromkeys(use for term in self.terms for f in term for use in f.columns()))

    @property
    def text(self) -> str:
        return " + ".join(self.written) if isinstance(self.written, tuple) else self.written or ""


def parse_formula(written: str | Sequence[str] | None, columns: Container[str]) -> Formula:
    if written is None or isinstance(written, str):
        pieces = [written or ""]
    elif isinstance(written, Sequence | Iterator) or hasattr(written, "tolist"):
        written = tuple(pieces := [str(piece) for piece in written])
    else:
        raise InputError(f"A formula must be text or a list of columns, not {type(written).__name__}.")
    terms = [term for piece in pieces for term in _terms(piece.strip(), columns)]
    check_term_count(len(terms), "the formula")
    if any(len(term) > 1 and is_offset(factor.text) for term in terms for factor in term):
        _refuse(" + ".join(pieces), "has an offset inside an interaction")
    return Formula(tuple(dict.fromkeys(terms)), written)


def is_offset(term: str) -> bool:
    return term.startswith(f"{OFFSET}(")


def column_formula(uses: Sequence[tuple[str, bool]]) -> Formula:
    """A formula of just these columns, each categorical or not."""
    factors = [
        Factor(f"C({name})" if declared else name, ast.Name(name), "C" if declared else None)
        for name, declared in uses
    ]
    return Formula(tuple((factor,) for factor in factors), None)


def check_term_count(count: float, cause: str, fix: str = "Use fewer terms.") -> None:
    if count > MAX_TERMS:
        raise InputError(
            f"The model would have {count:,.0f} terms, from {cause}; the limit is {MAX_TERMS:,}. {fix}"
        )


def _column(name: str, columns: Container[str]) -> Factor:
    if name not in columns and "." in name and (name.partition(".")[0] in columns or "._" in name):
        _refuse(name, "uses attribute access")
    return Factor(name, ast.Name(name))


def _refuse(text: str, problem: str) -> NoReturn:
    raise InputError(f"The formula {text[:200]!r} {problem}. {_ALLOWED}")


def _terms(text: str, columns: Container[str]) -> list[tuple[Factor, ...]]:
    if not text:
        return []
    if text in columns:
        return [(_column(text, columns),)]
    names = [name.strip() for name in text.split("+")]
    if all(_PLAIN_NAME.fullmatch(name) for name in names):
        return [(_column(name, columns),) for name in names]  # spares the import of formulaic
    if len(text) > _LONGEST:
        _refuse(text, f"is longer than the limit of {_LONGEST:,} characters")
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    bare = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "", text.removeprefix("~"))
    if "~" in bare or "|" in bare:
        _refuse(text, "may hold only the right-hand side: the risk factors")
    parser = DefaultFormulaParser()
    try:
        check_term_count(_most_terms(parser.get_ast(text)) - 1, "the formula's interactions")
        parsed = [term.factors for term in parser.get_terms(text).root]
    except InputError:
        raise
    except (
        FormulaicError,
        SyntaxError,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        RecursionError,
    ) as error:
        _refuse(text, f"cannot be read ({str(error).partition(chr(10))[0][:100].rstrip('.')})")
    terms = []
    for factors in parsed:
        kinds = [factor.eval_method.value for factor in factors]
        if "literal" in kinds and [factor.expr for factor in factors] != ["1"]:
            _refuse(text, "has a constant outside I(...)")
        if "literal" not in kinds:
            pairs = zip(factors, kinds, strict=True)
            terms.append(
                tuple(
                    _column(f.expr, columns) if kind == "lookup" else _transform(f.expr, columns)
                    for f, kind in pairs
                )
            )
    return terms


def _most_terms(node: Any) -> float:
    """A bound on the work of expanding a formula, taken before expanding it."""
    total = 0.0
    while getattr(node, "operator", None) and node.operator.symbol in "+-~" and node.args:
        total += sum(_most_terms(argument) for argument in node.args[1:])
        node = node.args[0]
    if not getattr(node, "operator", None):
        return total + 1
    sizes = [_most_terms(argument) for argument in node.args]
    if node.operator.symbol in ("**", "^"):
        power = float(getattr(node.args[1], "token", "inf"))
        if power > 20 or sizes[0] ** power > 1e5:
            return max(MAX_TERMS + 2, 2 ** min(sizes[0], 60))
        return total + sum(math.comb(int(sizes[0]), k + 1) for k in range(int(power)))
    return total + min(math.prod(sizes) + (0 if node.operator.symbol == ":" else sum(sizes)), 1e18)


def _transform(text: str, columns: Container[str]) -> Factor:
    quoted: dict[str, str] = {}

    def hide(match: re.Match[str]) -> str:
        quoted[name := f"_quoted_{len(quoted)}_"] = match[1]
        return name

    def checked(node: ast.expr) -> ast.expr:
        """Rebuild an expression from allowed parts only."""
        match node:
            case ast.Name(name):
                return ast.Name(quoted.get(name, name))
            case ast.Attribute() if ast.unparse(node) in columns:
                return ast.Name(ast.unparse(node))
            case ast.Constant(int() | float() as value):
                return ast.Constant(float(value))
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return ast.UnaryOp(sign, checked(operand))
            case ast.BinOp(left, op, right) if isinstance(op, _OPERATORS):
                return ast.BinOp(checked(left), op, checked(right))
            case ast.Compare(left, [relation], [right]) if isinstance(relation, _COMPARISONS):
                return ast.Compare(checked(left), [relation], [checked(right)])
            case ast.Call(ast.Name(name), args, []) if (ELEMENTWISE | STATEFUL).get(name) == len(args):
                return ast.Call(ast.Name(name), [checked(argument) for argument in args], [])
        _refuse(text, f"uses {ast.unparse(node)[:60]!r}, which is not allowed there")

    try:
        node = ast.parse(re.sub(r"`([^`]*)`", hide, text), mode="eval").body
        match node:
            case ast.Call(ast.Name(name), [score], []) if name == OFFSET:
                return Factor(text, ast.Call(ast.Name("I"), [checked(score)], []))
            case ast.Call(ast.Name(name), [first, *rest], keywords) if name in EXPANDING:
                given = dict(zip(EXPANDING[name], rest[:1], strict=False)) | {
                    str(k.arg): k.value for k in keywords
                }
                if len(rest) > 1 or not set(given) <= set(EXPANDING[name]):
                    _refuse(
                        text,
                        f"has an option that {name} does not take (it takes {', '.join(EXPANDING[name])})",
                    )
                options = {key: ast.literal_eval(value) for key, value in given.items()}
                return Factor(text, checked(first), name, options)
        return Factor(text, checked(node))
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, OverflowError, RecursionError):
        _refuse(text, "cannot be read")
