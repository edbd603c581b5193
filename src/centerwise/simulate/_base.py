"""What the simulation designs share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from centerwise._inputs.cohort import Cohort
from centerwise._runtime.options import whole


@dataclass(frozen=True)
class Simulation:
    """Simulated patients, with the truth behind them.

    Attributes:
        data: One row for each patient.
        truth: One row for each center (and cause, where there are several), with its true values.
        arguments: The `Cohort` arguments that read `data`.
        horizon: The horizon at which the truth holds.
        coefficients: The true coefficients, by term.
        history: Changing values, for the designs that have them.
    """

    data: pd.DataFrame
    truth: pd.DataFrame
    arguments: dict[str, Any]
    horizon: float
    coefficients: dict[str, Any]
    history: pd.DataFrame | None = None

    def cohort(self) -> Cohort:
        """Return the simulated patients as a `Cohort`, ready for any measure."""
        return Cohort(self.data, **self.arguments)


def generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(whole("seed", seed))


def arguments(adjust: str, **more: Any) -> dict[str, Any]:
    return {"center": "center", "time": "time", "event": "status", "adjust": adjust, **more}
