"""Checks on the options that users pass."""

import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any

from centerwise._errors import InputError


def choice(name: str, value: object, allowed: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")


def number(name: str, value: object, above: float = -math.inf, below: float = math.inf) -> float:
    """A finite number strictly between two bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        bounds = [
            f" {word} {bound:g}"
            for word, bound in (("above", above), ("below", below))
            if math.isfinite(bound)
        ]
        raise InputError(f"{name} must be a finite number{' and'.join(bounds)}, not {value!r}.")
    return float(value)


def whole(name: str, value: object, least: int = 0) -> int:
    if number(name, value) % 1 or number(name, value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)  # type: ignore[call-overload,no-any-return]


def as_list(value: object) -> list[Any]:
    """None, one value or several, as a list."""
    if value is None:
        return []
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping):
        return list(value)
    return [value]


def check_level(level: object) -> float:
    return number("level", level, above=0, below=1)
