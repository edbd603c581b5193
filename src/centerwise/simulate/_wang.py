"""The design of Wang, Zhong, Mukhopadhyay and Schaubel (2019)."""

import numpy as np
import pandas as pd

from centerwise._runtime.options import choice, number, whole
from centerwise.simulate._base import Simulation, arguments, generator

# The range of baseline censoring rates, and the coefficients of z1 and z3. As printed, the heavy
# pattern (0.712 to 0.810) censors 66%; these rates give the 30% that the paper states.
_CENSORING = {"light": ((0.0108, 0.05), (0.4, 0.1)), "heavy": ((0.0712, 0.21), (0.5, -0.5))}


def wang(
    patients: int = 5000, *, centers: int = 50, horizon: float = 1.8, censoring: str = "light", seed: int = 0
) -> Simulation:
    """Exponential deaths and censoring that rise with center number. Censoring depends on z1 and z3.

    Args:
        patients: The number of patients in all.
        centers: The number of centers.
        horizon: Where the true baselines, ratios and coefficients are computed. The paper has 1.8 and 5.4.
        censoring: "light" or "heavy".
        seed: The seed of the draws.

    Returns:
        The simulated patients, and each center's true values.
    """
    choice("censoring", censoring, _CENSORING)
    n, count, horizon = (
        whole("patients", patients, 2),
        whole("centers", centers, 2),
        number("horizon", horizon, 0),
    )
    rng, rates, (span, theta) = generator(seed), np.linspace(0.158, 0.55, count), _CENSORING[censoring]
    center, (z1, z2, z3) = rng.integers(0, count, n), rng.standard_normal((3, n))
    death = rng.exponential(size=n) / (rates[center] * np.exp(0.5 * z1 + z2))
    lost = rng.exponential(size=n) / (
        np.linspace(*span, count)[center] * np.exp(theta[0] * z1 + theta[1] * z3)
    )
    columns = {"time": np.minimum(death, lost), "status": 1 * (death <= lost), "z1": z1, "z2": z2, "z3": z3}
    # The model is only close to true. Its limit depends on the normal variable u = 0.5 z1 + z2 alone.
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    u, weights = np.sqrt(1.25) * nodes, weights / weights.sum()
    rate = rates[:, None] * np.exp(u)
    means = -np.expm1(-rate * horizon) / rate
    slope = float((means @ (weights * u)).sum() / (1.25 * (means @ weights).sum()))
    baseline = means @ weights / np.exp(1.25 * slope**2 / 2)
    truth = pd.DataFrame(
        {"center": np.arange(1, count + 1), "baseline": baseline, "ratio": baseline / baseline.mean()}
    )
    data = pd.DataFrame({"center": center + 1, **columns})
    return Simulation(data, truth, arguments("z1 + z2"), horizon, {"z1": slope / 2, "z2": slope})
