"""Cohorts whose truth is known, because it was put there."""

import numpy as np
import pandas as pd

import centerwise as cw

HORIZON = 180
HIGH, LOW = ["Ashford", "Birchwood"], ["Cedarhill"]
PAR = ["Dunmore", "Elmstead", "Foxglove", "Greywell", "Hartley", "Inglewood", "Juniper"]
NAMES = HIGH + LOW + PAR
FIRST_DAY = pd.Timestamp("2019-01-01")


def planted():
    """Events come fast at HIGH and slowly at LOW, and twice as fast for the frail.

    Times are the quantiles of their distribution, so no center stands out by luck.
    """
    rng, groups = np.random.default_rng(0), []
    quantiles = -np.log((np.arange(70) + 0.5) / 70)
    for name, rate in zip(NAMES, [1.9, 2.2, 0.3] + [1] * len(PAR), strict=True):
        for frail in (0, 1):
            days = np.ceil(400 * quantiles / (rate * 2**frail))
            groups.append(pd.DataFrame({"center": name, "frail": frail, "time": days}))
    data = pd.concat(groups, ignore_index=True)
    return data.assign(
        status=(data.time <= 200).astype(int),
        time=data.time.clip(upper=200),
        entry=FIRST_DAY + pd.to_timedelta(rng.integers(0, 700, len(data)), "D"),
    )


def counted_out(counts, seed=0):
    """From each center's numbers of patients with cause 1, with cause 2 and with neither."""
    rng = np.random.default_rng(seed)
    rows = [
        (name, status)
        for name, own in counts.items()
        for status, count in zip((1, 2, 0), own, strict=True)
        for _ in range(count)
    ]
    data = pd.DataFrame(rows, columns=["center", "status"])
    return data.assign(
        time=np.where(data.status > 0, rng.integers(1, HORIZON, len(data)), 200),
        age=rng.normal(60, 10, len(data)).round(),
        entry=FIRST_DAY + pd.to_timedelta(rng.integers(0, 700, len(data)), "D"),
    )


def cohort_of(data, **more):
    roles = {"center": "center", "time": "time", "event": "status", "entry": "entry", "time_unit": "days"}
    return cw.Cohort(data, **roles | more)
