"""The four settings of He and Schaubel (2014)."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from centerwise._errors import InputError
from centerwise._runtime.arrays import Floats
from centerwise._runtime.options import as_list, number, whole
from centerwise.simulate._base import Simulation, arguments, generator

_BETA = (0.02, -0.5, 0.2)
_HORIZON = 3.0
_FIRST_CENSORING = 0.5
_PAIRED = np.repeat([[0.8, 0.04], [0.9, 0.12], [1.0, 0.2], [1.1, 0.3], [1.25, 0.4]], 2, axis=0).T
_WEIBULL = {
    1: np.array([[1.0] * 10, [0.2] * 10]),
    2: np.array([np.linspace(0.8, 1.25, 10), np.linspace(0.04, 0.4, 10)]),
    3: _PAIRED,
    4: _PAIRED,
}


def _case_mix(setting: int, odd: Floats, z1: Floats) -> tuple[Floats, Floats, Floats, float]:
    """P(z1 = 1), P(z2 = 1 | z1), and the mean (before z1 and z2 shift it) and SD of z3."""
    if setting == 4:
        return 0.8 - 0.6 * odd, 0.2 + 0.6 * odd, 10 - 20 * odd, 10.0
    return 0.5 + 0 * odd, special.expit(z1 - 0.5), 0 * odd, 5.0


def _z3_shift(setting: int, z1: Floats, z2: Floats) -> Floats:
    return (0.2 * z1 - 0.5 * z2) * (setting != 4)


def _last_censoring(setting: int, last: float) -> Floats:
    return np.tile([3.5 if setting == 3 else last, last], 5)


def he_schaubel(
    setting: int = 1, *, size: int | Sequence[int] = 100, last_censoring: float = 10.0, seed: int = 0
) -> Simulation:
    """Ten centers with Weibull hazards. The truth has each center's limiting SMR and SRR at time 3.

    Args:
        setting: 1, equal hazards; 2, rising hazards; 3 and 4, pairs of centers with equal hazards
            but different censoring (3) or case mix (4).
        size: Patients in each center: one number, or ten.
        last_censoring: Censoring is uniform from 0.5 to this.
        seed: The seed of the draws.

    Returns:
        The simulated patients, and each center's true values.
    """
    sizes = [whole("size", value, 1) for value in as_list(size)]
    if setting not in _WEIBULL or len(sizes) not in (1, 10):
        raise InputError("setting must be 1, 2, 3 or 4, and size one number or ten.")
    sizes, last = sizes * (10 // len(sizes)), number("last_censoring", last_censoring, above=_HORIZON)
    rng, center = generator(seed), np.repeat(np.arange(10), sizes)
    n, odd = len(center), 1.0 - center % 2
    z1 = 1.0 * (rng.random(n) < _case_mix(setting, odd, odd)[0])
    _, chance, mean, sd = _case_mix(setting, odd, z1)
    z2 = 1.0 * (rng.random(n) < chance)
    z3 = rng.normal(mean + _z3_shift(setting, z1, z2), sd)
    shape, scale = _WEIBULL[setting][:, center]
    death = (rng.exponential(size=n) / (scale * np.exp(np.dot(_BETA, [z1, z2, z3])))) ** (1 / shape)
    censoring = rng.uniform(_FIRST_CENSORING, _last_censoring(setting, last)[center])
    columns = {"time": np.minimum(death, censoring), "status": 1 * (death <= censoring)}
    data = pd.DataFrame({"center": center + 1, **columns, "z1": z1, "z2": z2, "z3": z3})
    truth = _truth(setting, tuple(sizes), last).copy()
    return Simulation(
        data, truth, arguments("z1 + z2 + z3"), _HORIZON, dict(zip(("z1", "z2", "z3"), _BETA, strict=True))
    )


@lru_cache(maxsize=16)
def _truth(setting: int, sizes: tuple[int, ...], last: float) -> pd.DataFrame:
    """The limits of both measures, by numerical integration over time and covariates."""
    edges = _HORIZON * np.linspace(0, 1, 1501) ** 4
    middle = (edges[1:] + edges[:-1]) / 2
    shape, scale = _WEIBULL[setting][:, :, None]
    jumps, hazard = np.diff(scale * edges**shape), scale * middle**shape
    nodes = np.linspace(-7, 7, 71)
    weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
    odd, at_risk = 1.0 - np.arange(10) % 2, np.zeros_like(jumps)
    for z1, z2 in product(np.array([[0.0], [1.0]]), repeat=2):
        first, second, mean, sd = _case_mix(setting, odd, z1)
        share = np.where(z1, first, 1 - first) * np.where(z2, second, 1 - second)
        z3 = (mean + _z3_shift(setting, z1, z2))[:, None] + sd * nodes
        risk = np.exp(_BETA[0] * z1 + _BETA[1] * z2 + _BETA[2] * z3)[:, None, :]
        at_risk += share[:, None] * (risk * np.exp(-hazard[:, :, None] * risk) @ weights)
    ends = _last_censoring(setting, last)[:, None]
    at_risk *= np.array(sizes)[:, None] * np.minimum(1, (ends - middle) / (ends - _FIRST_CENSORING))
    events, everybody = at_risk * jumps, at_risk.sum(axis=0)
    smr = events.sum(axis=1) / (at_risk @ (events.sum(axis=0) / everybody))
    return pd.DataFrame({"center": np.arange(1, 11), "smr": smr, "srr": jumps @ everybody / events.sum()})
