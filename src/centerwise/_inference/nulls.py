"""What z looks like among ordinary centers, when they differ by more than chance."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from centerwise._errors import InputError
from centerwise._runtime.arrays import Flags, Floats
from centerwise._runtime.messages import counted, warn

_HUBER, _MEDIAN_SIZE_OF_Z, _CENTRAL = 1.345, 0.6745, 1.645
_FEWEST, _GROUP = 20, 50
_NARROW = 0.8


@dataclass(frozen=True)
class Null:
    """z is normal with mean location[g] and variance scale[g]² + slope × size, in size group g."""

    edges: Floats = field(default_factory=lambda: np.zeros(0))
    location: Floats = field(default_factory=lambda: np.zeros(1))
    scale: Floats = field(default_factory=lambda: np.ones(1))
    slope: float = 0.0
    facts: dict[str, Any] = field(default_factory=dict)

    def at(self, size: Floats) -> tuple[Floats, Floats]:
        group = np.searchsorted(self.edges, size)
        return self.location[group], np.sqrt(self.scale[group] ** 2 + self.slope * size)


def fit_null(name: str, z: Floats, size: Floats, informative: Flags) -> Null:
    """From the assessed centers. Only `informative` ones enter the grouped fit."""
    if name == "theoretical":
        return Null()
    count = int(informative.sum()) if name == "empirical" else len(z)
    usable = counted(count, "assessed center")
    if count < len(z):
        usable += " with at least 3 expected events"
    if count < _FEWEST:
        raise InputError(
            f"There are too few centers to estimate the {name} null: {usable}, and it needs {_FEWEST} or "
            "more. Keep the theoretical null, with multiplicity='fdr' if need be, or use random center "
            "effects."
        )
    if count < _GROUP:
        warn(
            f"The {name} null rests on few centers ({usable}), so it is rough. {_GROUP} or more are advised."
        )
    if name == "empirical":
        return _grouped(z, size, informative)
    return (_individualized if name == "individualized" else _overdispersed)(z, size)


def huber(z: Floats) -> tuple[float, float]:
    """Huber's location, and the median absolute deviation from it as a standard deviation."""
    location, scale = float(np.median(z)), 0.0
    for _ in range(500):
        distance = np.abs(z - location)
        scale = float(np.median(distance)) / _MEDIAN_SIZE_OF_Z
        if scale == 0:
            break
        weight = 1 / np.maximum(distance / (_HUBER * scale), 1)
        previous, location = location, float(weight @ z / weight.sum())
        if abs(location - previous) < 1e-13 * scale:
            break
    return location, scale


def _grouped(z: Floats, size: Floats, informative: Flags) -> Null:
    for groups in (4, 3, 2, 1):
        edges = np.quantile(size, np.arange(1, groups) / groups)
        group = np.searchsorted(edges, size)
        counts = np.bincount(group[informative], minlength=groups)
        if counts.min() >= _GROUP:
            break
    location, scale = np.array([huber(z[informative & (group == g)]) for g in range(groups)]).T
    if not scale.all():
        raise InputError(
            "The empirical null cannot be estimated: half of a group's centers have the same z, as happens "
            "with very few events. Use null='individualized', or raise min_size."
        )
    if scale.min() < _NARROW:
        warn(
            f"The empirical null is narrower than chance alone (scale {scale.min():.2f}), so it flags "
            "centers that the plain test would not. null='individualized' never does."
        )
    rows = zip(np.append(edges, size.max()), counts, location, scale, strict=True)
    facts = [
        {"up_to_size": float(top), "centers": int(n), "location": float(m), "scale": float(s)}
        for top, n, m, s in rows
    ]
    return Null(edges, location, scale, facts={"groups": facts})


def _individualized(z: Floats, size: Floats) -> Null:
    """Hartman and colleagues' truncated likelihood: centers outside the central range are only counted."""
    from scipy.optimize import brentq, minimize_scalar

    def too_wide(slope: float) -> float:
        return float(np.median(np.abs(z) / np.sqrt(1 + slope * size))) - _MEDIAN_SIZE_OF_Z

    # A first, robust guess sets the central range.
    guess = 0.0 if too_wide(0) <= 0 else brentq(too_wide, 0, 4 * np.max(z**2 / size), xtol=1e-300, rtol=1e-13)
    bound = _CENTRAL * np.sqrt(1 + guess * size)
    central = np.abs(z) <= bound
    inside, typical = int(central.sum()), float(np.median(size))

    def fit(log_inflation: float) -> tuple[float, float]:
        """Minus the log likelihood, and the share of null centers that is best at this variance."""
        variance = 1 + np.expm1(log_inflation) * size / typical
        within = special.erf((bound / np.sqrt(2 * variance))[~central])

        def rise(share: float) -> float:
            return inside / share - float(np.sum(within / np.maximum(1 - share * within, 1e-300)))

        share = 1.0 if rise(1) >= 0 else brentq(rise, 1e-9, 1)
        density = -0.5 * np.sum((np.log(variance) + z**2 / variance)[central])
        return -float(density + inside * np.log(share) + np.log1p(-share * within).sum()), share

    reach = (0, np.log1p(guess * typical) + 3)
    best = minimize_scalar(lambda x: fit(x)[0], bounds=reach, method="bounded", options={"xatol": 1e-9}).x
    best = 0.0 if fit(0)[0] <= fit(best)[0] else best
    slope = float(np.expm1(best) / typical)
    return Null(slope=slope, facts={"phi": slope, "null_share": fit(best)[1]})


def _overdispersed(z: Floats, size: Floats) -> Null:
    """Spiegelhalter's moment estimate, with `size` as each ratio's precision."""
    winsorised = np.clip(z, *np.quantile(z, [0.1, 0.9]))
    slope = max(
        0.0, float((winsorised @ winsorised - (len(z) - 1)) / (size.sum() - size @ size / size.sum()))
    )
    return Null(slope=slope, facts={"tau_squared": slope})
