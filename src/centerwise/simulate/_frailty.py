"""The designs of the two frailty papers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from centerwise._errors import InputError
from centerwise._runtime.arrays import Floats, Ints
from centerwise._runtime.options import as_list, choice, number, whole
from centerwise.simulate._base import Simulation, arguments, generator

# Centers, the two variances and the correlation. E and F are lognormal: the gamma model cannot hold them.
_SCENARIOS = {
    "A": (5, 0.25, 0.25, 0.3),
    "B": (15, 0.25, 0.25, 0.3),
    "C": (30, 0.25, 0.25, 0.3),
    "D": (50, 0.25, 0.25, 0.3),
    "E": (15, 0.1, 0.3, 0.8),
    "F": (15, 0.25, 0.25, -0.3),
}


def _competing(
    rng: np.random.Generator, center: Ints, ratios: Floats, base: Sequence[float], beta: Sequence[float],
    shape: float, censoring: Floats | float, time: float,
) -> tuple[pd.DataFrame, pd.DataFrame]:  # fmt: skip
    """Patients with cumulative hazards base × ratio × exp(βx) t^shape, and the truth at `time`."""
    x = rng.standard_normal(len(center))
    latent = (rng.exponential(size=(len(x), 2)) / (ratios[center] * base * np.exp(np.outer(x, beta)))) ** (
        1 / shape
    )
    first = latent.min(axis=1)
    columns = {
        "time": np.minimum(first, censoring),
        "status": (latent.argmin(axis=1) + 1) * (first <= censoring),
    }
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    hazard = ratios[:, :, None] * (np.exp(np.outer(nodes, beta)) * base).T * time**shape
    total = hazard.sum(axis=1, keepdims=True)
    incidence = (hazard / total * -np.expm1(-total)) @ weights / weights.sum()
    truth = {
        "center": np.tile(np.arange(1, len(ratios) + 1), 2),
        "cause": np.repeat([1, 2], len(ratios)),
        "hazard_ratio": ratios.T.ravel(),
        "time": time,
        "incidence": incidence.T.ravel(),
        "excess": (incidence - incidence.mean(axis=0)).T.ravel(),
    }
    return pd.DataFrame({"center": center + 1, **columns, "x": x}), pd.DataFrame(truth)


def dharmarajan(
    centers: int = 50,
    *,
    size: int | Sequence[int] | None = None,
    variance: float = 0.25,
    correlation: float = -0.5,
    effects: Any = None,
    seed: int = 0,
) -> Simulation:
    """Two causes with correlated normal center effects (Dharmarajan, Schaubel and Saran 2018).

    Everybody is censored at 0.4, and the true incidences are at 0.3.

    Args:
        centers: The number of centers.
        size: Patients in each center, as one number or one for each. By default N(100, 40²), at least 20.
        variance: The variance of each cause's log hazard ratios.
        correlation: The correlation of a center's two log hazard ratios.
        effects: Log hazard ratios, (centers, 2), to use instead of random ones. NaN stays random.
        seed: The seed of the draws.

    Returns:
        The simulated patients, and each center's true values.
    """
    rng, count = generator(seed), whole("centers", centers, 2)
    if number("variance", variance) < 0 or abs(number("correlation", correlation)) > 1:
        raise InputError("variance must be 0 or more, and correlation between -1 and 1.")
    drawn = rng.multivariate_normal([0, 0], variance * np.array([[1, correlation], [correlation, 1]]), count)
    sizes = [whole("size", n, 1) for n in as_list(size)] or np.maximum(
        rng.normal(100, 40, count), 20
    ).round().tolist()
    if len(sizes) not in (1, count) or (effects is not None and np.shape(effects) != drawn.shape):
        raise InputError("size needs one number or one for each center, and effects two for each center.")
    if effects is not None:
        drawn = np.where(np.isnan(effects), drawn, effects)
    center = np.repeat(np.arange(count), np.array(sizes, dtype=int))
    data, truth = _competing(rng, center, np.exp(drawn), (1, 1), (0.5, 1.25), 1, 0.4, 0.3)
    return Simulation(data, truth, arguments("x", causes=[1, 2]), 0.4, {"x": [0.5, 1.25]})


def rueten_budde(scenario: str = "B", *, beta: float = 0.0, seed: int = 0) -> Simulation:
    """2,700 patients with two Weibull causes (Rueten-Budde, Putter and Fiocco 2019).

    Censoring is uniform from 9 to 14 years, and the true incidences are at 8.48.

    Args:
        scenario: "A" to "D" have additive gamma frailties in 5, 15, 30 and 50 centers. "E" has a
            correlation above the model's bound, and "F" a negative one.
        beta: The effect of a normal covariate x on both causes. The paper has none.
        seed: The seed of the draws.

    Returns:
        The simulated patients, and each center's true values.
    """
    choice("scenario", scenario, _SCENARIOS)
    rng, (count, first, second, correlation), beta = (
        generator(seed),
        _SCENARIOS[scenario],
        number("beta", beta),
    )
    if scenario in "EF":
        common = correlation * np.sqrt(first * second)
        logs = np.log1p([[first, common], [common, second]])
        ratios = np.exp(rng.multivariate_normal(-logs.diagonal() / 2, logs, count))
    else:
        parts = rng.gamma(np.array([correlation, 1 - correlation, 1 - correlation]) / first, size=(count, 3))
        ratios = first * (parts[:, :1] + parts[:, 1:])
    center, censoring = np.repeat(np.arange(count), 2700 // count), rng.uniform(9, 14, 2700)
    data, truth = _competing(rng, center, ratios, (0.05, 0.03), (beta, beta), 1.01, censoring, 8.48)
    return Simulation(data, truth, arguments("x" if beta else "1", causes=[1, 2]), 13.5, {"x": [beta, beta]})
