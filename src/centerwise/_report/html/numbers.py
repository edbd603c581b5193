"""Arrays as short JSON. Dates become days since 1970."""

import math
from typing import Any

import numpy as np

from centerwise._model.chart import Axis, Values
from centerwise._runtime.arrays import Floats


def as_floats(values: Values) -> Floats:
    values = np.asarray(values)
    if values.dtype.kind == "M":
        values = (values - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    return values.astype(float, copy=False)


def _decimals(span: float, steps: int) -> int:
    """Enough to cut the span into at least that many steps."""
    return min(math.ceil(math.log10(steps / span)), 15) if span > 1e-300 else 6


def rounded(values: Values) -> list[Any]:
    """Four significant digits, or more if the values are close. JSON has no NaN, so a gap is null."""
    numbers = as_floats(values)
    finite = np.isfinite(numbers)
    safe = np.where(finite, numbers, 0)
    least = _decimals(float(np.ptp(numbers[finite])), 500) if finite.any() else 0
    decimals = 3 - np.floor(np.log10(np.maximum(np.abs(safe), 1e-12)))
    power = 10 ** np.maximum(decimals, max(least, 0))
    safe = np.rint(safe * power) / power
    whole = np.all((safe == np.rint(safe)) & (np.abs(safe) < 1e15))
    result: list[Any] = (safe.astype(np.int64) if whole else safe).tolist()
    for k in np.flatnonzero(~finite):
        result[k] = None if np.isnan(numbers[k]) else str(numbers[k]).replace("inf", "Infinity")
    return result


def packed(values: Values, axis: Axis, pixels: int) -> dict[str, Any] | list[Any]:
    """A curve as whole steps from each point to the next, which compress to a fraction of its digits."""
    numbers = as_floats(values)
    if axis.log or not len(numbers):
        return rounded(numbers)
    low, high = float(numbers.min()), float(numbers.max())
    if not math.isfinite(high - low):
        return rounded(numbers)
    decimals = _decimals(abs(axis.range[1] - axis.range[0]) if axis.range else high - low, pixels)
    if max(-low, high) * 10.0**decimals > 1e15:
        return rounded(numbers)
    places = np.rint(numbers * 10.0**decimals).astype(np.int64)
    steps = places.copy()
    steps[1:] -= places[:-1]
    return {"decimals": decimals, "steps": steps.tolist()}
