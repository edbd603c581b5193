"""The table of variances and correlations."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from centerwise._inference.flags import critical_z
from centerwise._measures.frailty.model import FrailtyModel
from centerwise._measures.frailty.search import Optimum, profile_limit
from centerwise._runtime.arrays import Floats, divide
from centerwise._runtime.messages import track

AT_ONE_CENTER = "all events of this cause are at one center"
_EDGE = 1e-6
_TRY_LOGNORMAL = "which the gamma model cannot hold; use distribution='lognormal'"


def _component(model: FrailtyModel, k: int, m: int, theta: Floats) -> float:
    covariance = model.covariance(theta)
    if k == m:
        return float(covariance[k, k])
    return float(np.clip(divide(covariance[k, m], np.sqrt(covariance[k, k] * covariance[m, m]), 0.0), -1, 1))


def _pairs(model: FrailtyModel) -> list[tuple[int, int]]:
    causes = range(len(model.causes))
    free = model.structure in ("correlated", "opposed")
    return [(k, k) for k in causes] + (list(combinations(causes, 2)) if free else [])


def _correlation_range(model: FrailtyModel) -> tuple[float, float]:
    return 0.0 if model.additive else -1.0, 0.0 if model.structure == "opposed" else 1.0


def correlation_bound(optimum: Optimum) -> float | None:
    """The largest correlation that the additive gamma model can hold at the fitted variances."""
    variances = optimum.covariance.diagonal()
    if not optimum.model.additive or len(variances) != 2 or not variances.all():
        return None
    return float(np.sqrt(variances.min() / variances.max()))


def _boundary_note(optimum: Optimum, k: int, m: int, estimate: float) -> str:
    model, bound = optimum.model, correlation_bound(optimum)
    if k == m and model.restrained[k]:
        return f"{AT_ONE_CENTER}, so the likelihood sets no limit and a weak prior holds this estimate"
    if k == m and model.at_one_center[k] and estimate:
        return f"{AT_ONE_CENTER}, so this estimate is unreliable"
    if k == m and model.at_one_center[k]:
        return f"on the boundary: {AT_ONE_CENTER}, which chance can explain"
    if k == m:
        return "" if estimate else "on the boundary: centers differ no more than chance would make them"
    if np.isnan(estimate):
        return "not defined, because a variance is 0"
    if bound is not None and estimate < _EDGE:
        return f"on the boundary: the data favour a negative correlation, {_TRY_LOGNORMAL}"
    if bound is not None and estimate > bound - _EDGE:
        return f"on the boundary: the data favour more correlation, or less equal variances, {_TRY_LOGNORMAL}"
    if min(abs(estimate - end) for end in _correlation_range(model)) < _EDGE:
        return "on the boundary of what this structure allows"
    return ""


def _estimate(optimum: Optimum, k: int, m: int) -> float:
    defined = k == m or optimum.covariance[k, k] * optimum.covariance[m, m] > 0
    return _component(optimum.model, k, m, optimum.point.theta) if defined else np.nan


def boundary_notes(optimum: Optimum) -> list[str]:
    labels = [cause.outcome.label for cause in optimum.model.causes]
    return [
        (f"Variance of {labels[k]}" if k == m else f"Correlation of {labels[k]} and {labels[m]}")
        + f": {note}"
        for k, m in _pairs(optimum.model)
        if (note := _boundary_note(optimum, k, m, _estimate(optimum, k, m)))
    ]


def estimates(optimum: Optimum) -> pd.DataFrame:
    model, theta, rows = optimum.model, optimum.point.theta, []
    for k, m in _pairs(model):
        value = partial(_component, model, k, m)
        estimate = _estimate(optimum, k, m)
        slope = np.array([value(theta + h) - value(theta - h) for h in 1e-6 * np.eye(len(theta))]) / 2e-6
        note = _boundary_note(optimum, k, m, estimate)
        row: dict[str, Any] = {
            "component": "variance" if k == m else "correlation",
            "cause": model.causes[k].outcome.causes[0],
            "other_cause": model.causes[m].outcome.causes[0],
            "estimate": estimate,
            # On a boundary the estimate is not normal, and a standard error would mislead.
            "se": np.nan if note else np.sqrt(slope @ optimum.theta_covariance() @ slope),
            "note": note,
        }
        rows.append(row)
    return pd.DataFrame(rows)


def with_intervals(optimum: Optimum, level: float) -> pd.DataFrame:
    model, drop, table = optimum.model, critical_z(level) ** 2 / 2, estimates(optimum)
    limits: dict[tuple[int, int], tuple[float, float]] = {}
    pairs = _pairs(model)
    for (k, m), estimate in zip(
        track(pairs, "Profile-likelihood intervals", len(pairs)), table["estimate"], strict=True
    ):
        ends = (0.0, np.inf) if k == m else _correlation_range(model)
        if model.restrained[k] or model.restrained[m]:
            limits[k, m] = np.nan, np.nan  # a likelihood without a maximum has no profile interval
        elif k != m and not (limits[k, k][0] and limits[m, m][0]):
            limits[k, m] = ends  # with a variance of 0 in reach, any correlation is
        elif k and model.structure == "shared":
            limits[k, m] = limits[0, 0]
        else:
            value = partial(_component, model, k, m)
            lower, upper = (
                _limit(optimum, value, estimate, drop, sign, end)
                for sign, end in zip((-1, 1), ends, strict=True)
            )
            limits[k, m] = lower, upper
    for position, name in enumerate(("lower", "upper")):
        table.insert(5 + position, name, [pair[position] for pair in limits.values()])
    return table


def _limit(
    optimum: Optimum, value: Callable[[Floats], float], estimate: float, drop: float, sign: int, end: float
) -> float:
    if abs(estimate - end) < _EDGE:
        return sign * max(sign * estimate, sign * end)
    limit = sign * max(sign * profile_limit(optimum, value, drop, sign), sign * estimate)
    return end if abs(limit - end) < 2e-4 * abs(estimate - end) < np.inf else limit
