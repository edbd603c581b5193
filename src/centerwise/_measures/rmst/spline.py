"""A natural spline of the risk score. It lets the log of the mean bend, as it must below the horizon."""

from dataclasses import dataclass

import numpy as np

from centerwise._runtime.arrays import Flags, Floats
from centerwise._runtime.threads import chunks, gather

_MOST_DF = 5
_EVENTS_PER_DF = 10
# Knots closer than this, in log hazard, would only fit noise.
_LEAST_GAP = 1e-3


@dataclass(frozen=True)
class Spline:
    """The columns beyond a straight line, which the covariates already hold."""

    columns: Floats
    at_origin: Floats  # for a patient whose covariates are all 0


def risk_spline(score: Floats, event: Flags, origin: float) -> Spline | None:
    """None where events or distinct scores are too few for more than a straight line."""
    from scipy.interpolate import CubicSpline

    knots = _knots(score, event)
    if len(knots) < 3:
        return None
    basis = CubicSpline(knots, np.eye(len(knots))[:, 1:-1], bc_type="natural")
    columns = np.concatenate(gather(lambda rows: basis(score[rows]), chunks(len(score), 65_536), len(score)))
    edge = np.clip(origin, knots[0], knots[-1])
    return Spline(columns, basis(edge) + basis(edge, 1) * (origin - edge))


def _knots(score: Floats, event: Flags) -> list[float]:
    """Midway between the patients' quantiles and the events': the bend is where the events are."""
    df = min(_MOST_DF, int(event.sum()) // _EVENTS_PER_DF + 1)
    shares = np.arange(1, df) / df
    inner = (np.quantile(score, shares) + np.quantile(score[event], shares)) / 2
    knots, highest = [float(score.min())], float(score.max())
    for knot in inner:
        if knot - knots[-1] > _LEAST_GAP and highest - knot > _LEAST_GAP:
            knots.append(float(knot))
    return [*knots, highest]
