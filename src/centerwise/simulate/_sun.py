"""Waiting lists on which transplant removes the sickest first (Sun, Kalbfleisch and Schaubel 2014)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from centerwise._errors import InputError
from centerwise._runtime.arrays import Floats, Ints, run_starts
from centerwise._runtime.options import choice, number, whole
from centerwise.simulate._base import Simulation, arguments, generator

YEAR = 365
# The yearly rate of the score's jumps, the death rate that each adds, the baseline transplant rate, and v's
# ratio on it. The paper omits Table II's baseline; 0.005 reproduces its rates.
_DESIGNS = {"II": (5.0, 0.06, 0.005, 1.5), "III": (3.0, 0.1, 0.05, 2.0)}


def follow_scores(
    rng: np.random.Generator,
    worsening: Floats,
    death: tuple[Floats, Floats],
    transplant: Floats,
    growth: float,
    days: Ints,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Outcomes and history for patients whose score counts the jumps of a Poisson process.

    At score z the yearly rates are death[0] + death[1] z and transplant × growth^z.
    """
    n = len(days)
    time, status, rows = np.zeros(n), np.zeros(n, dtype=np.int64), np.arange(n)
    records: list[Ints] = []
    while len(rows):
        score = len(records)
        records.append(
            np.column_stack((rows, np.ceil(time[rows]), np.full(len(rows), score))).astype(np.int64)
        )
        rates = np.array(
            [worsening[rows], death[0][rows] + death[1][rows] * score, transplant[rows] * growth**score]
        )
        waits = rng.exponential(YEAR, rates.shape) / np.maximum(rates, 1e-300)
        time[rows] += waits.min(axis=0)
        status[rows] = waits.argmin(axis=0) * (time[rows] <= days[rows])
        rows = rows[(status[rows] == 0) & (time[rows] < days[rows])]
    history = np.concatenate(records)
    history = history[np.argsort(history[:, 0], kind="stable")]
    history = history[
        np.roll(run_starts(history[:, 0]) | run_starts(history[:, 1]), -1)
    ]  # a day's last value
    outcome = {
        "time": np.minimum(np.ceil(time), days).astype(np.int64),
        "status": np.array(["waiting", "died", "transplant"])[status],
    }
    return pd.DataFrame(outcome), pd.DataFrame(history, columns=["id", "time", "score"])


def sun(
    patients: int = 2000,
    *,
    centers: int = 6,
    design: str = "III",
    ratios: float | Sequence[float] = 1.0,
    transplant_ratios: float | Sequence[float] = 1.0,
    years: float = 4.5,
    seed: int = 0,
) -> Simulation:
    """Centers of equal size, whose patients enter over some years and are followed for one, in whole days.

    Args:
        patients: The number of patients in all.
        centers: The number of centers.
        design: "II" or "III", after the paper's tables.
        ratios: Multipliers of the death rate given the score: one number, or one for each center.
        transplant_ratios: The same for the transplant rate; 0 switches transplants off.
        years: How long patients go on entering.
        seed: The seed of the draws.

    Returns:
        The simulated patients, and each center's true values.
    """
    choice("design", design, _DESIGNS)
    rng, n, count = generator(seed), whole("patients", patients, 2), whole("centers", centers, 1)
    try:
        deaths, transplants = (
            np.broadcast_to(np.asarray(r, dtype=float), count) for r in (ratios, transplant_ratios)
        )
    except (ValueError, TypeError):
        raise InputError("ratios and transplant_ratios need one number, or one for each center.") from None
    jumps, per_jump, baseline, by_v = _DESIGNS[design]
    center, v = np.arange(n) % count, rng.integers(0, 2, n)
    death = deaths[center] * 0.01 * 2.0**v, deaths[center] * per_jump
    outcome, history = follow_scores(
        rng, jumps * 2.0**v, death, transplants[center] * baseline * by_v**v, 2.0, np.full(n, YEAR)
    )
    entry = rng.integers(0, max(1, int(YEAR * number("years", years, above=0))), n)
    data = pd.DataFrame(
        {"id": np.arange(n), "center": center + 1, "entry": entry, **outcome.to_dict("series"), "v": v}
    )
    truth = pd.DataFrame(
        {"center": np.arange(1, count + 1), "ratio": deaths, "transplant_ratio": transplants}
    )
    causes = (
        {"causes": ["died", "transplant"], "favorable": ["transplant"]}
        if transplants.any()
        else {"causes": ["died"]}
    )
    return Simulation(
        data, truth, arguments("v", **causes, entry="entry", id="id"), YEAR, {"v": np.log(2)}, history
    )
