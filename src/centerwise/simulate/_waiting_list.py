"""A transplant waiting list that gives every measure something to find."""

import numpy as np
import pandas as pd

from centerwise._runtime.options import whole
from centerwise.simulate._base import Simulation, arguments, generator
from centerwise.simulate._sun import YEAR, follow_scores

_YEARS = 4
_FIRST_DAY = np.datetime64("2021-01-01")


def waiting_list(patients: int = 12_000, *, centers: int = 30, seed: int = 0) -> Simulation:
    """Programs of unequal size and case mix, whose patients are listed over four years and followed for one.

    A score rises as patients worsen, and raises their rates of both death and transplant. The first two
    programs have high death rates and the third a low one; the fourth and fifth transplant most and least.

    Args:
        patients: The number of patients in all.
        centers: The number of programs, at least 5.
        seed: The seed of the draws.

    Returns:
        The simulated patients, and each center's true values.
    """
    rng, count = generator(seed), whole("centers", centers, 5)
    n = whole("patients", patients, count)
    shares = rng.gamma(3, size=count) + 0.5
    shares[:5] = np.linspace(5, 3, 5)
    center = np.append(np.arange(count), rng.choice(count, n - count, p=shares / shares.sum()))
    deaths, transplants = np.exp(rng.normal(0, 0.06, (2, count)))
    deaths[:3], transplants[3:5] = (1.9, 1.55, 0.55), (1.7, 0.55)
    age = np.clip(rng.normal(54 + rng.normal(0, 2.5, count)[center], 11), 18, 85).round()
    diabetes = rng.random(n) < rng.uniform(0.2, 0.45, count)[center]
    blood = rng.choice(["A", "AB", "B", "O"], n, p=[0.36, 0.04, 0.13, 0.47])
    frail = deaths[center] * np.exp(0.025 * (age - 54) + 0.35 * diabetes)
    matched = transplants[center] * 0.22 * np.select([blood == "O", blood == "AB"], [0.75, 1.6], 1.0)
    entry = rng.integers(0, _YEARS * YEAR, n)
    days = np.minimum(np.ceil(rng.exponential(12 * YEAR, n)).astype(np.int64), YEAR)
    outcome, history = follow_scores(rng, np.full(n, 2.5), (0.06 * frail, 0.08 * frail), matched, 1.45, days)
    names = np.array([f"Program {k + 1}" for k in rng.permutation(count)])
    columns = {
        "id": np.arange(n),
        "center": names[center],
        "listed": _FIRST_DAY + entry,
        **outcome.to_dict("series"),
    }
    data = pd.DataFrame(columns | {"age": age, "diabetes": diabetes * 1, "blood_type": blood})
    truth = pd.DataFrame({"center": names, "ratio": deaths, "transplant_ratio": transplants})
    roles = {"causes": ["died", "transplant"], "favorable": ["transplant"], "entry": "listed", "id": "id"}
    true_beta = {"age": 0.025, "diabetes": 0.35}
    return Simulation(
        data, truth, arguments("age + diabetes + blood_type", **roles), YEAR, true_beta, history
    )
