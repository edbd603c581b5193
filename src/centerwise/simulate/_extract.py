"""The waiting list as a registry might send it, for learning to prepare a file."""

from dataclasses import replace

import numpy as np
import pandas as pd

from centerwise.simulate._base import Simulation, generator
from centerwise.simulate._waiting_list import waiting_list

_CLOSING = "2024-12-31"


def extract(patients: int = 6000, *, centers: int = 12, seed: int = 0) -> Simulation:
    """The patients of `waiting_list` in an untidy file.

    It has dates in place of lengths, no exit date for those still followed at the end of 2024, outcomes in
    words, blood types as numbers, and 999 or 9 for an unknown age or diabetes.

    Args:
        patients: The number of patients in all.
        centers: The number of programs, at least 5.
        seed: The seed of the draws.

    Returns:
        The simulated patients, and each center's true values.
    """
    made = waiting_list(patients, centers=centers, seed=seed)
    tidy, rng = made.data, generator(seed + 1)
    left = tidy["listed"] + pd.to_timedelta(tidy["time"], "D")
    still_followed = left > _CLOSING
    outcome = tidy["status"].map({"died": "Died", "transplant": "Transplanted"})
    data = pd.DataFrame(
        {
            "PATIENT_ID": tidy["id"] + 100_001,
            "CENTER": tidy["center"],
            "LISTING_DATE": tidy["listed"],
            "EXIT_DATE": left.mask(still_followed),
            "OUTCOME": outcome.mask(still_followed).fillna("Waiting"),
            "AGE": np.where(rng.random(len(tidy)) < 0.01, 999, tidy["age"].astype(int)),
            "DIABETES": np.where(rng.random(len(tidy)) < 0.04, 9, tidy["diabetes"]),
            "BLOOD_TYPE": tidy["blood_type"].map({"O": 1, "A": 2, "B": 3, "AB": 4}),
        }
    )
    roles = {
        "center": "CENTER",
        "entry": "LISTING_DATE",
        "time": "EXIT_DATE",
        "closing": _CLOSING,
        "event": "OUTCOME",
        "causes": ["Died", "Transplanted"],
        "favorable": ["Transplanted"],
        "adjust": "AGE + DIABETES + C(BLOOD_TYPE)",
        "missing_codes": [9, 999],
        "missing": "indicator",
    }
    true_beta = {term.upper(): value for term, value in made.coefficients.items()}
    return replace(made, data=data, arguments=roles, coefficients=true_beta, history=None)
