"""Every center's charts, and the tables that sum them up."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from centerwise._inference.flags import BETTER, WORSE, flag_labels
from centerwise._inputs.labels import identity_key
from centerwise._inputs.sample import Sample
from centerwise._measures.cusum.charts import Patients, has_signal, run_charts, running_peaks, thin
from centerwise._measures.cusum.clock import Clock
from centerwise._measures.cusum.expectation import Expectation
from centerwise._measures.cusum.limits import Limits
from centerwise._measures.cusum.removal import Removal
from centerwise._model.publication import Traces, trace_points
from centerwise._results.tables import Notes, center_table, for_all_centers
from centerwise._runtime.arrays import Floats, Ints, divide
from centerwise._runtime.messages import track
from centerwise._runtime.threads import chunks, stream


@dataclass(frozen=True)
class Monitor:
    """What any center's charts are drawn from. Pairs are for (high, low) rates; `sides` names them."""

    sample: Sample
    patients: Patients
    clock: Clock
    begin: int
    theta: float
    restart: float
    sides: tuple[str, str]
    limits: Limits
    removal: Removal | None  # if the charts or their limits depend on centers' rates of removal
    expectation: Expectation | None  # with weights on the reference
    against_saved: bool

    def key(self, j: int) -> str:
        return center_key(self.sample, j)

    def charts(self, j: int) -> tuple[Floats, Floats, Floats, Floats]:
        """A center's increments, its totals, its two limits by step, and its two restarting charts."""
        rows = np.arange(*self.sample.bounds[j : j + 2])
        rate = self.removal.over_time(j) if self.removal else np.ones(self.patients.steps)
        if self.expectation is None:
            table, totals = self.patients.increments(rows)
        else:
            table, totals = self.expectation.increments(self.patients, rows, rate)
        if not len(self.patients.weights.hazard):
            table[2] = table[1]
        limits = self.limits.over_time(self.key(j), self.patients, rows, rate)
        values = np.empty(limits.shape)
        run_charts(table, self.theta, limits, self.restart, values)
        return table, totals, limits, values

    def path(self, j: int) -> pd.DataFrame:
        table, _, limits, values = self.charts(j)
        observed, expected, variance = np.cumsum(table, axis=1)
        excess, room = observed - expected, (limits - values) / self.theta
        columns = {"observed": observed, "expected": expected, "variance": variance, "excess": excess}
        columns |= {"upper_band": excess + room[0], "lower_band": excess - room[1]}
        for side in (WORSE, BETTER):
            columns |= {side: values[self.sides.index(side)], f"limit_{side}": limits[self.sides.index(side)]}
        return pd.DataFrame({"time": self.clock.show(self.begin + np.arange(self.patients.steps)), **columns})

    def summaries(self) -> tuple[dict[str, pd.DataFrame], Traces]:
        """The tables, and every center's charts in a few points, from one pass over the centers.

        Each point keeps its stretch's peak, so no signal is lost.
        """
        sample, steps = self.sample, self.patients.steps
        points = trace_points(len(sample.labels))
        starts = np.unique(np.linspace(0, steps, points, endpoint=False).astype(np.int64))
        thinned = np.empty((sample.count, 3, len(starts)))
        tables = self._tables(starts, thinned)
        names = (*self.sides, "excess")
        series = {name: for_all_centers(sample, thinned[:, k]) for k, name in enumerate(names)}
        return tables, Traces(self.clock.show(self.begin + np.append(starts[1:], steps) - 1), series)

    def _tables(self, starts: Ints, thinned: Floats) -> dict[str, pd.DataFrame]:
        sample, whole = self.sample, np.zeros(1, dtype=np.int64)

        def summarise(centers: slice) -> tuple[list[Floats], list[Any]]:
            rows, signals = [], []
            for j in range(centers.start, centers.stop):
                table, totals, limits, values = self.charts(j)
                peaks = np.empty((2, 1))
                running_peaks(table, self.theta, whole, peaks)
                thin(table, values, limits, starts, thinned[j])
                for place in np.flatnonzero(has_signal(values, limits)).tolist():
                    side, step = divmod(place, self.patients.steps)
                    signals.append((j, step, side, values[side, step], limits[side, step]))
                rows.append(np.concatenate((table.sum(axis=1), totals, peaks[:, 0], limits[:, -1])))
            return rows, signals

        batches = chunks(sample.count, 64)
        parts = list(track(stream(summarise, batches, 100 * len(sample)), "CUSUM charts", len(batches)))
        observed, expected, variance, events, empirical, largest, *pairs = np.array(
            [r for rows, _ in parts for r in rows]
        ).T
        signals = np.array(sorted(signal for _, found in parts for signal in found)).reshape(-1, 5)
        center, step, side = signals[:, :3].astype(np.int64).T
        first, latest = np.full((2, sample.count), np.nan), np.full((2, sample.count), -1)
        np.fmin.at(first, (side, center), self.begin + step)
        np.maximum.at(latest, (side, center), step)
        last_worse, last_better = (latest[self.sides.index(name)] for name in (WORSE, BETTER))
        # The flag follows the latest signal, and a tie counts as worse.
        worse, better = (last_worse >= 0) & (last_worse >= last_better), last_better > last_worse
        assessed, notes = (expected > 0) | (observed > 0), Notes([""] * sample.count)
        notes.add(~assessed, "no time at risk in the window")
        notes.add(
            (largest > variance / 2) & (variance > 2 * expected),
            "one patient's weight carries most of the chart",
        )
        if not self.limits.rates:
            inflation = divide(variance, expected, 1.0)
            notes.add(
                inflation > 2 * np.median(inflation),
                "weights are much heavier than at most centers, so false signals are likelier than stated",
            )
        if self.limits.entry_steps:
            known = np.array([self.key(j) in self.limits.by_center for j in range(sample.count)])
            notes.add(~known, "not in the reference: its limits come from the size table")
        rate_column = {"removal_rate": self._noted_rates(self.removal, notes)} if self.removal else {}
        columns = {
            "observed": observed,
            "estimate": divide(observed, expected),
            "flag": flag_labels(worse, better, assessed, False),
            "note": notes.texts,
            "events": events.astype(np.int64),
            "expected": expected,
            "variance": variance,
            "empirical_variance": empirical,
            "z": divide(observed - expected, np.sqrt(variance)),
        }
        for name in (WORSE, BETTER):
            k = self.sides.index(name)
            columns |= {
                f"peak_{name}": pairs[k],
                f"limit_{name}": pairs[2 + k],
                f"signal_{name}": self.clock.show(first[k]),
            }
        listed = {
            "center": pd.Series(sample.labels).iloc[sample.present[center]].to_numpy(),
            "time": self.clock.show(self.begin + step),
            "direction": np.array(self.sides)[side],
            "value": signals[:, 3],
            "limit": signals[:, 4],
        }
        return {
            "centers": center_table(sample, columns | rate_column),
            "signals": pd.DataFrame(listed),
            "limits": self._limit_table(),
        }

    def _noted_rates(self, removal: Removal, notes: Notes) -> Floats:
        """The rate of removal that each center is charted at in the last step. Doubts go into `notes`."""
        centers = range(self.sample.count)
        rates = np.array([removal.over_time(j)[-1] for j in centers])
        if not self.against_saved:
            return rates
        notes.add(np.isnan(removal.saved_rates), "its rate of removal is estimated from its past so far")
        drift = np.array([removal.drift(j) for j in centers])
        for drifted, word in ((drift > 1, "above"), (drift < 1, "below")):
            notes.add(
                drifted, f"its rate of removal has drifted far {word} the saved one: fit a new reference"
            )
        return rates

    def _limit_table(self) -> pd.DataFrame:
        limits = self.limits
        names = ["size", "observed", "expected", "variance", *(f"limit_{side}" for side in self.sides)]
        table = pd.DataFrame(limits.table, columns=names)
        if not limits.entry_steps:
            table.iloc[:, :4] = np.nan  # one limit for every size
        if limits.rates:
            table["removal_rate"] = np.repeat(limits.rates, len(table) // len(limits.rates))
        return table


def center_key(sample: Sample, j: int) -> str:
    """A center's name in a reference: the same whether it is read as a number or as text."""
    label = sample.label(j)
    return label if isinstance(label, str) and label != label.strip() else identity_key(label)
