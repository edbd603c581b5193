"""Control limits, from pseudo-centers drawn from all patients. Pairs are for (high, low) rates."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from centerwise._errors import InputError
from centerwise._inference.resampling import resample
from centerwise._methods.cusum.charts import Patients, add_increments, chart
from centerwise._runtime.arrays import Floats, Ints, group_sum
from centerwise._runtime.messages import track

_CHECKPOINTS = 128
_NEIGHBORS = 25


@dataclass(frozen=True)
class Limits:
    """`table` has a row for each size: size, observed, expected, variance, and the two limits."""

    table: Floats
    by_center: dict[str, list[float]]
    mean_risk: float
    entry_steps: int  # how long the table's pseudo-centers took to enrol their patients

    @classmethod
    def fixed(cls, high: float, low: float) -> "Limits":
        return cls(np.array([[1.0, 1.0, 1.0, 1.0, high, low]]), {}, 1.0, 0)

    def lookup(self, values: Floats, column: int) -> Floats:
        """Limits grow about linearly in the log of size, so interpolate and extend on that scale."""
        x, at = np.log(np.maximum(self.table[:, column], 1e-12)), np.log(np.maximum(values, 1e-12))
        limits = np.array([np.interp(at, x, y) for y in self.table[:, 4:].T])
        if len(x) > 1 and x[-1] > x[middle := (len(x) - 1) // 2]:
            slope = np.maximum(self.table[-1, 4:] - self.table[middle, 4:], 0) / (x[-1] - x[middle])
            limits += np.outer(slope, np.maximum(at - x[-1], 0))
        return limits

    def over_time(self, key: str, patients: Patients, rows: Ints) -> Floats:
        """A center's two limits at each step. A new center's follow its intake so far, never its future."""
        if key in self.by_center or not self.entry_steps:
            return np.repeat(
                np.reshape(self.by_center.get(key, self.table[0, 4:]), (2, 1)), patients.steps, axis=1
            )
        days, which = np.unique(patients.entry[rows], return_inverse=True)
        entered = np.cumsum(group_sum(which, patients.risk[rows], len(days))) / self.mean_risk
        sizes = np.minimum(
            entered * self.entry_steps / (days - days[0] + 1), np.maximum(entered, self.table[-1, 0])
        )
        latest = np.maximum(np.searchsorted(days, np.arange(patients.steps), side="right") - 1, 0)
        return np.ascontiguousarray(self.lookup(sizes, 0)[:, latest])


@dataclass(frozen=True)
class Target:
    theta: float
    false_alarm: float
    run_length: float | None  # in steps
    resamples: int
    seed: int

    def checkpoints(self, steps: int) -> Ints:
        """Where the stretches of the window begin; a run length needs to know when a chart first signals."""
        count = 1 if self.run_length is None else _CHECKPOINTS
        return np.unique((steps * (np.arange(count) / count) ** 2).astype(np.int64))

    def limit(self, peaks: Floats, steps: int) -> float:
        """`peaks` is (resamples, stretches): each chart's highest point so far."""
        final = np.sort(peaks[:, -1])
        if self.run_length is None:
            return float(final[-1 - int(self.false_alarm * len(final) + 1e-9)])
        # Time without a signal over the number of signals, with a signal taken to fall mid-stretch.
        lengths = np.diff(self.checkpoints(steps), append=steps)
        heights = np.column_stack((np.zeros(len(peaks)), peaks)).ravel()
        order = np.argsort(heights)
        spent = np.cumsum(np.tile(np.convolve(lengths, [0.5, 0.5]), len(peaks))[order])
        candidates = np.unique(peaks)
        waited = spent[np.searchsorted(heights[order], candidates, side="right") - 1]
        signals = len(final) - np.searchsorted(final, candidates, side="right")
        return float(candidates[np.argmax(waited >= self.run_length * signals)])


def _grow(patients: Patients, target: Target, parts: list[Ints]) -> Floats:
    """Add patients to one pseudo-center in turns. Each row has O, E, Var and both charts' running peaks."""
    table, totals, never = np.zeros((3, patients.steps)), np.zeros(3), np.full(patients.steps, np.inf)
    checkpoints, rows = target.checkpoints(patients.steps), []
    for part in parts:
        add_increments(patients, part, table, totals)
        charts = [
            np.maximum.reduceat(chart(table, sign * target.theta, never), checkpoints) for sign in (1, -1)
        ]
        rows.append(np.concatenate((table.sum(axis=1), *np.maximum.accumulate(charts, axis=1))))
    return np.array(rows)


def _from_everybody(
    patients: Patients, target: Target, order: Ints, sizes: Ints, rng: np.random.Generator
) -> Floats:
    # Each size extends the one before, so all sizes cost what the largest does.
    return _grow(patients, target, np.split(order[rng.integers(0, len(order), sizes[-1])], sizes[:-1]))


def _from_neighbors(
    patients: Patients, target: Target, order: Ints, low: Ints, high: Ints, rng: np.random.Generator
) -> Floats:
    own = rng.integers(0, len(low), len(low))
    return _grow(patients, target, [order[rng.integers(low[own], high[own])]])


def _summarise(draws: Floats, target: Target, steps: int) -> list[float]:
    return [
        *draws[:, :3].mean(axis=0),
        *(target.limit(peaks, steps) for peaks in np.split(draws[:, 3:], 2, axis=1)),
    ]


def calibrate(
    patients: Patients, bounds: Ints, keys: list[str], expected: Floats, target: Target, match_case_mix: bool
) -> Limits:
    needed = 1 / target.false_alarm if target.run_length is None else 10 * target.run_length / patients.steps
    if target.resamples < needed - 1e-9:
        raise InputError(
            f"False alarms this rare need at least {int(np.ceil(needed)):,} resamples (--resamples)."
        )
    # Draw from an order that depends on neither the file's rows nor the centers' names.
    level, final = (
        np.round(np.log(patients.risk / np.median(patients.risk)), 6),
        patients.weights.final(patients.last),
    )
    order = np.lexsort(
        (
            np.round(np.log(final), 6),
            level,
            (patients.entry * len(patients.hazard) + patients.last) * 2 + patients.died,
        )
    )
    counts = np.diff(bounds)
    low, high = max(1, min(counts.min() // 2, 20)), counts.max()
    sizes = np.unique(
        np.geomspace(low, high, 2 + int(np.log(high / low) / np.log(1.6))).round().astype(np.int64)
    )
    draws = resample(
        partial(_from_everybody, patients, target, order, sizes),
        target.resamples,
        target.seed,
        "CUSUM limits",
    )
    table = np.array(
        [[size, *_summarise(draws[:, k], target, patients.steps)] for k, size in enumerate(sizes)]
    )
    if not len(patients.weights.hazard):
        table[:, 3] = table[:, 2]
    limits = Limits(table, {}, float(patients.risk.mean()), int(np.ptp(patients.entry)) + 1)
    pairs = limits.lookup(expected, 2).T
    if match_case_mix:
        order = order[np.argsort(level[order], kind="stable")]
        ranked, reach = level[order], max(_NEIGHBORS, len(order) // 100)
        for j in track(range(len(keys)), "CUSUM limits by case mix", len(keys)):
            own = np.sort(level[bounds[j] : bounds[j + 1]])
            middle = (
                np.searchsorted(ranked, own, side="left") + np.searchsorted(ranked, own, side="right")
            ) // 2
            least, most = ranked.take([middle - reach, middle + reach], mode="clip")
            # Patients of equal risk are equally near, so a neighborhood takes all of them or none.
            span = np.searchsorted(ranked, least, side="left"), np.searchsorted(ranked, most, side="right")
            draws = resample(
                partial(_from_neighbors, patients, target, order, *span),
                target.resamples,
                target.seed,
                "CUSUM limits by case mix",
            )
            pairs[j] = _summarise(draws[:, 0], target, patients.steps)[3:]
    limits.by_center.update(zip(keys, pairs.tolist(), strict=True))
    return limits
