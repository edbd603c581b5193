"""Recurrent events: hospital admissions of patients whose own rates differ."""

import numpy as np
import pandas as pd

from centerwise._runtime.options import number, whole
from centerwise.simulate._base import Simulation, arguments, generator

_YEAR = 365
_BETA = {"age": 0.015, "diabetes": 0.3}


def hospitalizations(
    patients: int = 5000,
    *,
    centers: int = 50,
    rate: float = 1.5,
    patient_variance: float = 1.0,
    spread: float = 0.15,
    seed: int = 0,
) -> Simulation:
    """Dialysis patients followed for up to a year, with a row for each stretch between admissions.

    Args:
        patients: How many there are, in centers of unequal size and case mix.
        centers: How many centers share them.
        rate: A typical patient's admissions in a year.
        patient_variance: The variance of patients' own rates, which are gamma with mean 1.
        spread: The standard deviation of the centers' log ratios. With 0, care is the same everywhere.
        seed: The seed of the draws.

    Returns:
        The simulated patients, and each center's true values.
    """
    rng, count = generator(seed), whole("centers", centers, 2)
    n, variance = whole("patients", patients, count), number("patient_variance", patient_variance, -1e-300)
    shares = rng.gamma(2, size=count) + 0.3
    center = np.append(np.arange(count), rng.choice(count, n - count, p=shares / shares.sum()))
    ratio = np.exp(number("spread", spread, -1e-300) * rng.normal(size=count))
    age = np.clip(rng.normal(62 + rng.normal(0, 4, count)[center], 13), 18, 95).round()
    diabetes = (rng.random(n) < rng.uniform(0.3, 0.6, count)[center]) * 1
    own = rng.gamma(1 / variance, variance, n) if variance else np.ones(n)
    risk = own * ratio[center] * np.exp(_BETA["age"] * (age - 62) + _BETA["diabetes"] * (diabetes - 0.45))
    followed = np.minimum(rng.exponential(3 * _YEAR, n), _YEAR)
    admissions = rng.poisson(number("rate", rate, above=0) * risk * followed / _YEAR)
    admitted = np.repeat(np.arange(n), admissions)
    stays = pd.DataFrame(
        {"id": admitted, "time": rng.random(len(admitted)) * followed[admitted], "status": 1}
    )
    exits = pd.DataFrame({"id": np.arange(n), "time": followed, "status": 0})
    rows = pd.concat([stays, exits])
    # A patient is admitted at most once a day.
    rows = rows.assign(time=np.ceil(rows["time"]).astype(int)).groupby(["id", "time"], as_index=False).max()
    who = rows["id"].to_numpy()
    rows.insert(1, "center", center[who] + 1)
    rows.insert(2, "start", rows.groupby("id")["time"].shift(fill_value=0))
    data = rows.assign(age=age[who], diabetes=diabetes[who])
    average = np.average(ratio, weights=np.bincount(center))
    truth = pd.DataFrame({"center": np.arange(1, count + 1), "ratio": ratio / average})
    return Simulation(data, truth, arguments("age + diabetes", start="start", id="id"), _YEAR, dict(_BETA))
