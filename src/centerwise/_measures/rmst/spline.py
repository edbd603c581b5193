"""A natural spline of the risk score. It lets the log of the mean bend, as it must below the horizon."""

from dataclasses import dataclass
from operator import getitem
from typing import Any

import numpy as np

from centerwise._runtime.arrays import Flags, Floats
from centerwise._runtime.shards import Shards, end_to_end
from centerwise._runtime.threads import chunks, gather

_MOST_DF = 5
_EVENTS_PER_DF = 10
# Knots closer than this, in log hazard, would only fit noise.
_LEAST_GAP = 1e-3


@dataclass(frozen=True)
class Spline:
    """The columns beyond a straight line, which the covariates already hold."""

    columns: Shards[Floats]
    at_origin: Floats  # for a patient whose covariates are all 0


def risk_spline(score: Shards[Floats], event: Shards[Flags], origin: float) -> Spline | None:
    """None where events or distinct scores are too few for more than a straight line."""
    knots = score.joined(_knots, score.keep(getitem, event).joined(end_to_end)).only()
    if len(knots) < 3:
        return None
    basis, edge = _basis(knots), np.clip(origin, knots[0], knots[-1])
    return Spline(score.keep(_columns, knots), basis(edge) + basis(edge, 1) * (origin - edge))


def _basis(knots: list[float]) -> Any:
    from scipy.interpolate import CubicSpline

    return CubicSpline(knots, np.eye(len(knots))[:, 1:-1], bc_type="natural")


def _columns(score: Floats, knots: list[float]) -> Floats:
    basis, columns = _basis(knots), np.empty((len(score), len(knots) - 2))
    gather(lambda rows: np.copyto(columns[rows], basis(score[rows])), chunks(len(score), 32_768), len(score))
    return columns


def _knots(scores: list[Floats], of_events: Floats) -> list[float]:
    """Midway between the patients' quantiles and the events': the bend is where the events are."""
    score = np.concatenate(scores)
    df = min(_MOST_DF, len(of_events) // _EVENTS_PER_DF + 1)
    shares = np.arange(1, df) / df
    inner = (np.quantile(score, shares, overwrite_input=True) + np.quantile(of_events, shares)) / 2
    knots, highest = [float(score.min())], float(score.max())
    for knot in inner:
        if knot - knots[-1] > _LEAST_GAP and highest - knot > _LEAST_GAP:
            knots.append(float(knot))
    return [*knots, highest]
