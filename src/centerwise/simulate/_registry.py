"""A national registry of any size."""

import numpy as np
import pandas as pd

from centerwise._errors import InputError
from centerwise._runtime.memory import require_memory
from centerwise._runtime.options import number, whole
from centerwise.simulate._base import Simulation, arguments, generator

_HORIZON = 1825
_ACCRUAL_DAYS = 3650


def registry(
    patients: int = 1_061_403,
    *,
    centers: int = 5_301,
    covariates: int = 20,
    causes: int = 1,
    spread: float = 0.15,
    whole_days: bool = True,
    seed: int = 0,
) -> Simulation:
    """Patients who enter over ten years and are followed for up to five, in centers of very unequal size.

    About half die. With two causes, status 2 is a competing event with its own, correlated center effects.

    Args:
        patients: The number of patients in all.
        centers: The number of centers.
        covariates: How many risk factors; odd ones are normal and even ones binary.
        causes: 1, or 2 for a competing event.
        spread: The standard deviation of centers' log hazard ratios.
        whole_days: Round times up to days; otherwise no times are tied.
        seed: The seed of the draws.

    Returns:
        The simulated patients, and each center's true values.
    """
    n, count, p = (
        whole("patients", patients, 2),
        whole("centers", centers, 2),
        whole("covariates", covariates),
    )
    if causes not in (1, 2) or n < count or number("spread", spread) < 0:
        raise InputError(
            "registry needs 1 or 2 causes, a spread of 0 or more, and a patient for each center."
        )
    require_memory(8 * n * (p + 12), f"Simulating {n:,} patients", "Ask for fewer.")
    rng = generator(seed)
    shares = rng.gamma(2.5, size=count)
    center = rng.permutation(
        np.append(np.arange(count), rng.choice(count, n - count, p=shares / shares.sum()))
    )
    effects = spread * (rng.standard_normal((count, 2)) @ np.linalg.cholesky([[1, 0.3], [0.3, 1]]).T).T
    beta = np.array([np.cos(np.arange(p)), np.sin(1 + 2 * np.arange(p))]) * 1.2 / np.sqrt(max(p, 8))
    eta, sicker, columns = effects[:, center], rng.normal(0, 0.15, count)[center], {}
    for k in range(p):
        values = (
            (rng.standard_normal(n) + sicker * (k % 3 - 1)).round(3)
            if k % 2 == 0
            else 1.0 * (rng.random(n) < 0.3)
        )
        eta += beta[:, k, None] * (values - 0.3 * (k % 2))
        columns[f"x{k + 1}"] = values
    latent = rng.exponential(size=(2, n)) / (np.array([[0.2], [0.08]]) / 365 * np.exp(eta))
    entry = rng.integers(0, _ACCRUAL_DAYS, n)
    censoring = np.minimum(
        np.minimum(_ACCRUAL_DAYS - entry + rng.random(n), rng.exponential(20 * 365, n)), _HORIZON
    )
    first = latent[:causes].min(axis=0)
    time, status = np.minimum(first, censoring), (latent[:causes].argmin(axis=0) + 1) * (first <= censoring)
    follow_up = {
        "entry": entry,
        "time": np.ceil(time).astype(np.int64) if whole_days else time,
        "status": status,
    }
    data = pd.DataFrame({"center": center + 1, **follow_up, **columns}, copy=False)
    kinds = list(range(1, causes + 1))
    truth = pd.DataFrame(
        {
            "center": np.tile(np.arange(1, count + 1), causes),
            "cause": np.repeat(kinds, count),
            "hazard_ratio": np.exp(effects[:causes]).ravel(),
        }
    )
    true_beta = {name: beta[:causes, k].tolist() for k, name in enumerate(columns)}
    return Simulation(
        data, truth, arguments(" + ".join(columns), causes=kinds, entry="entry"), _HORIZON, true_beta
    )
