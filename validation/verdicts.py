"""# Verdicts

The hospitals of the International Stroke Trial (Sandercock, Niewada and Członkowska 2011) are real data.
Shuffling its patients among the hospitals leaves no true difference, so a report that then names a hospital
is wrong. The stated chance of that is 5%.
"""

from functools import partial

import numpy as np
import pandas as pd

import centerwise as cw
from validation.harness import replicate, table
from validation.stress.designs import STROKE_TRIAL

_SHUFFLES = 200
_ROLES = {"center": "HOSPNUM", "time": "TD", "event": "CAUSE", "causes": ["stroke", "other"]}


def _findings(data):
    """Whether the report names a hospital, its alarms, its alerts, and whether it blames chance."""
    cohort = cw.Cohort(data, **_ROLES, adjust="AGE + SEX + RSBP + RCONSC + STYPE")
    # The other measures have no part in the verdict.
    profile = cw.profile(cohort, horizon=180, methods="smr")
    grades, text = profile.verdicts.grade, str(profile.summary())
    return (
        "Center " in text,
        (grades == "alarm").sum(),
        (grades == "alert").sum(),
        "no more than chance" in text,
    )


def _shuffled(data, seed):
    return _findings(data.assign(HOSPNUM=np.random.default_rng(seed).permutation(data.HOSPNUM)))


def main():
    data = pd.read_csv(STROKE_TRIAL).dropna(subset="TD")
    studies = {
        f"{_SHUFFLES} shuffles": replicate(partial(_shuffled, data), _SHUFFLES).mean(axis=0),
        "The real data": _findings(data),
    }
    table(
        "Deaths within 180 days in 466 hospitals",
        ("Data", "Reports that name a hospital", "Mean alarms", "Mean alerts", "Say “no more than chance”"),
        [
            (label, f"{named:.1%}", f"{alarms:.2f}", f"{alerts:.1f}", f"{chance:.1%}")
            for label, (named, alarms, alerts, chance) in studies.items()
        ],
    )
