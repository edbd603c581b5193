"""Values that the user says mean "unknown"."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs import dates
from centerwise._inputs.labels import factorize, match_key
from centerwise._runtime.arrays import Flags
from centerwise._runtime.options import as_list

# The key for codes that hold in the status and in every covariate.
ANY_COLUMN = "*"


def codes_by_column(given: object) -> dict[str, list[Any]]:
    """From a mapping or a plain list, as values that JSON can keep."""
    pairs = given.items() if isinstance(given, Mapping) else [(ANY_COLUMN, given)]
    return {str(name): [_plain(code) for code in as_list(codes)] for name, codes in pairs if as_list(codes)}


def _plain(code: Any) -> Any:
    if isinstance(code, Mapping | list | tuple) or code is None:
        raise InputError(f"missing_codes takes values, such as {{'renal': [99]}}, not {code!r}.")
    code = code.item() if isinstance(code, np.number) else code
    return code if isinstance(code, int | float | str) else str(code)


def holds_code(column: pl.Series, codes: list[Any], value_labels: Mapping[Any, str]) -> Flags:
    """99 matches "99.0" and " 99", a date matches however it is written, and a value matches by its label."""
    keys = {match_key(code) for code in codes}
    keys |= {match_key(value) for value, label in value_labels.items() if match_key(label) in keys}
    days = {dates.parse_date(str(code).strip(), order) for code in codes for order in dates.ORDERS}
    days = {day for day in days if np.isfinite(day)}
    if column.dtype.is_numeric():
        numbers = np.array([key for key in keys if isinstance(key, float)])
        # In single precision, 999.9 is another number.
        numbers = np.append(numbers, numbers.astype(np.float32))
        return np.isin(column.cast(pl.Float64).to_numpy(), numbers)
    if isinstance(column.dtype, pl.Date | pl.Datetime):
        return np.isin(column.cast(pl.Date).to_physical().cast(pl.Float64).to_numpy(), list(days))

    def is_code(value: object) -> bool:
        if match_key(value) in keys:
            return True
        return bool(days) and any(
            dates.parse_date(str(value).strip(), order) in days for order in dates.ORDERS
        )

    labels = factorize(column)
    result: Flags = np.array([*map(is_code, labels.values), False])[labels.codes]
    return result


def declaring(column: str, code: str) -> str:
    """How to declare a code, on the command line and in Python."""
    literal = code if isinstance(match_key(code), float) else repr(code)
    flag = f"{column}={code}"
    flag = f'"{flag}"' if " " in flag else flag
    return f"--missing-code {flag}, or missing_codes={{{column!r}: [{literal}]}}"
