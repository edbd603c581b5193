"""Find control limits by charting pseudo-centers. Pairs are for (high, low) rates of events."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from centerwise._errors import InputError
from centerwise._inference.resampling import resample
from centerwise._measures.cusum import grid
from centerwise._measures.cusum.charts import Patients, add_increments, running_peaks
from centerwise._measures.cusum.donors import Donors
from centerwise._measures.cusum.limits import EXPECTED, SIZE, Limits, lookup
from centerwise._runtime.arrays import Floats, Ints, sort_by_both
from centerwise._runtime.messages import track
from centerwise._runtime.threads import gather

_CHECKPOINTS = 128
_NEIGHBORS = 25
_TICKETS_EACH, _LEAST_TICKETS = 4, 200_000


@dataclass(frozen=True)
class Target:
    theta: float
    false_alarm: float
    run_length: float | None  # in steps
    resamples: int
    seed: int
    match_case_mix: bool

    def check(self, steps: int) -> None:
        needed = 1 / self.false_alarm if self.run_length is None else 10 * self.run_length / steps
        if self.resamples < needed - 1e-9:
            raise InputError(
                f"False alarms this rare need at least {int(np.ceil(needed)):,} resamples (--resamples)."
            )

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
    table, totals = np.zeros((3, patients.steps)), np.zeros(3)
    checkpoints = target.checkpoints(patients.steps)
    sums, peaks = np.empty((len(parts), 3)), np.empty((len(parts), 2, len(checkpoints)))
    for k, part in enumerate(parts):
        add_increments(patients, part, table, totals)
        running_peaks(table, target.theta, checkpoints, peaks[k])
        sums[k] = table.sum(axis=1)
    return np.hstack((sums, peaks.reshape(len(parts), -1)))


@dataclass(frozen=True)
class _Urn:
    """Donors in an order that depends on neither the file's rows nor the centers' names."""

    donors: Donors
    order: Ints
    level: Floats  # each patient's log risk, rounded so that equal risks tie
    tickets: Ints  # the order, with each donor repeated in proportion to its chance
    first_ticket: Ints  # of each place in the order

    @classmethod
    def of(cls, donors: Donors) -> "_Urn":
        patients = donors.patients
        level = np.round(np.log(patients.risk / np.median(patients.risk)), 6)
        keys = [level, (patients.entry * len(patients.hazard) + patients.last) * 2 + patients.died]
        if len(patients.weights.hazard):
            keys.insert(0, np.round(np.log(patients.weights.final(patients.last)), 6))
        if donors.chance is not None:
            keys.insert(0, np.round(np.log(donors.chance), 6))
        return cls._in_order(donors, _ordered_by(keys), level)

    @classmethod
    def _in_order(cls, donors: Donors, order: Ints, level: Floats) -> "_Urn":
        if donors.chance is None:
            return cls(donors, order, level, order, np.arange(len(order) + 1))
        # Drawing a ticket is several times faster than searching the cumulative chances.
        count = max(_TICKETS_EACH * len(order), _LEAST_TICKETS)
        first_ticket = np.round(count * np.append(0, np.cumsum(donors.chance[order]))).astype(np.int64)
        return cls(donors, order, level, np.repeat(order, np.diff(first_ticket)), first_ticket)

    def by_risk(self) -> "_Urn":
        order = self.order[np.argsort(self.level[self.order], kind="stable")]
        return self._in_order(self.donors, order, self.level)

    def draw(self, low: Ints | int, high: Ints | int, count: int, rng: np.random.Generator) -> Ints:
        """Rows from the places low:high of the order."""
        # Where those places hold no ticket, the nearest one serves.
        first = np.minimum(self.first_ticket[low], len(self.tickets) - 1)
        return self.tickets[rng.integers(first, np.maximum(self.first_ticket[high], first + 1), count)]


def _ordered_by(keys: list[Any]) -> Ints:
    """np.lexsort's order, in a fraction of its time. Keys are whole, or rounded to 6 decimals."""
    order = np.arange(len(keys[0]))
    for key in keys:
        whole = np.rint(1e6 * key) if key.dtype.kind == "f" else key
        if not np.isfinite(whole).all() or int(np.ptp(whole)).bit_length() + len(key).bit_length() > 60:
            return np.lexsort(keys)
        codes = (whole - whole.min()).astype(np.int64)[order]
        order = order[sort_by_both(codes, int(codes.max()) + 1, np.broadcast_to(0, len(codes)), 1)[0]]
    return order


def _from_everybody(urn: _Urn, target: Target, sizes: Ints, rng: np.random.Generator) -> Floats:
    # Each size extends the one before, so all sizes cost what the largest does.
    rows = urn.draw(0, len(urn.order), sizes[-1], rng)
    return _grow(urn.donors.patients, target, np.split(rows, sizes[:-1]))


def _from_neighbors(urn: _Urn, target: Target, low: Ints, high: Ints, rng: np.random.Generator) -> Floats:
    own = rng.integers(0, len(low), len(low))
    return _grow(urn.donors.patients, target, [urn.draw(low[own], high[own], len(own), rng)])


def _summarise(draws: Floats, target: Target, steps: int) -> list[float]:
    return [
        *draws[:, :3].mean(axis=0),
        *(target.limit(peaks, steps) for peaks in np.split(draws[:, 3:], 2, axis=1)),
    ]


def _size_table(urn: _Urn, target: Target, bounds: Ints) -> Floats:
    patients, counts = urn.donors.patients, np.diff(bounds)
    low, high = max(1, min(counts.min() // 2, 20)), counts.max()
    sizes = np.unique(
        np.geomspace(low, high, 2 + int(np.log(high / low) / np.log(1.6))).round().astype(np.int64)
    )
    draws = resample(
        partial(_from_everybody, urn, target, sizes), target.resamples, target.seed, "CUSUM limits"
    )
    table = np.array(
        [[size, *_summarise(draws[:, k], target, patients.steps)] for k, size in enumerate(sizes)]
    )
    if not len(patients.weights.hazard):
        table[:, 3] = table[:, 2]
    return table


def _by_case_mix(urn: _Urn, target: Target, bounds: Ints, centers: Ints) -> Floats:
    """These centers' limits, each from its own patients' neighbors in risk: (2, centers)."""
    urn, pairs = urn.by_risk(), np.zeros((2, len(centers)))
    ranked, reach = urn.level[urn.order], max(_NEIGHBORS, len(urn.order) // 100)
    for k, j in enumerate(track(centers, "CUSUM limits by case mix", len(centers))):
        own = np.sort(urn.level[bounds[j] : bounds[j + 1]])
        middle = (np.searchsorted(ranked, own, side="left") + np.searchsorted(ranked, own, side="right")) // 2
        least, most = ranked.take([middle - reach, middle + reach], mode="clip")
        # Patients of equal risk are equally near, so a neighborhood takes all of them or none.
        low, high = np.searchsorted(ranked, least, side="left"), np.searchsorted(ranked, most, side="right")
        draws = resample(
            partial(_from_neighbors, urn, target, low, high),
            target.resamples,
            target.seed,
            "CUSUM limits by case mix",
        )
        pairs[:, k] = _summarise(draws[:, 0], target, urn.donors.patients.steps)[3:]
    return pairs


def _equivalent_sizes(donors: Donors, bounds: Ints) -> Floats:
    """How many donors expect as many events in the window as each center.

    The weights are left out: one heavy patient would pass for a large center.
    """
    expected = _unweighted_expected(donors.patients)
    per_donor = max(float(np.average(expected, weights=donors.chance)), 1e-300)
    return np.add.reduceat(expected, bounds[:-1]) / per_donor


def _expected_by_center(patients: Patients, bounds: Ints) -> Floats:
    if not len(patients.weights.hazard):
        return np.add.reduceat(_unweighted_expected(patients), bounds[:-1])
    centers = np.split(np.arange(bounds[-1]), bounds[1:-1])
    return np.array(
        gather(lambda rows: patients.increments(rows)[0][1].sum(), centers, 100 * int(bounds[-1]))
    )


def _unweighted_expected(patients: Patients) -> Floats:
    """Each patient's expected events in the window."""
    cumulative = np.append(0, np.cumsum(patients.hazard))
    low = np.clip(-patients.entry, 0, patients.last + 1)
    high = np.clip(patients.steps - patients.entry, low, patients.last + 1)
    expected: Floats = patients.risk * (cumulative[high] - cumulative[low])
    return expected


@dataclass(frozen=True)
class Calibration:
    """Limits for the centers of these patients. Center j has the rows bounds[j]:bounds[j + 1]."""

    patients: Patients
    bounds: Ints
    keys: list[str]
    target: Target

    def pooled(self, donors: Donors) -> Limits:
        """One table for all centers, interpolated on their expected events."""
        self.target.check(self.patients.steps)
        urn = _Urn.of(donors)
        table = _size_table(urn, self.target, self.bounds)
        if self.target.match_case_mix:
            pairs = _by_case_mix(urn, self.target, self.bounds, np.arange(len(self.keys)))
        else:
            pairs = lookup(table, _expected_by_center(donors.patients, self.bounds), EXPECTED)
        return self._limits(table, pairs, [])

    def by_rate(self, rates: Floats, pools: list[Donors], own_rates: Floats) -> Limits:
        """A table for each of `rates`, from its pool. Each center's limits lie between two of them."""
        self.target.check(self.patients.steps)
        tables, pairs = [], np.zeros((2, len(self.keys)))
        for donors, share in zip(pools, grid.shares(rates, own_rates), strict=True):
            urn, near = _Urn.of(donors), np.flatnonzero(share)
            tables.append(_size_table(urn, self.target, self.bounds))
            if self.target.match_case_mix:
                at_rate = _by_case_mix(urn, self.target, self.bounds, near)
            else:
                at_rate = lookup(tables[-1], _equivalent_sizes(donors, self.bounds)[near], SIZE)
            pairs[:, near] += share[near] * at_rate
        return self._limits(np.vstack(tables), pairs, rates.tolist())

    def _limits(self, table: Floats, pairs: Floats, rates: list[float]) -> Limits:
        return Limits(
            table=table,
            by_center=dict(zip(self.keys, pairs.T.tolist(), strict=True)),
            mean_risk=float(self.patients.risk.mean()),
            entry_steps=int(np.ptp(self.patients.entry)) + 1,
            rates=rates,
        )
