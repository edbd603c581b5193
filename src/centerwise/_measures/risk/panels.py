"""From patients' chances to the rows of `.centers` and `.groups`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from operator import attrgetter, methodcaller
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from centerwise._inference.bootstrap import RatioOfSums
from centerwise._inference.flags import Rule, Verdict, critical_z
from centerwise._inputs.followup import FollowUp
from centerwise._inputs.sample import Roster, Rows
from centerwise._measures.risk.chances import Binary, Chances, Followed, overall_risk
from centerwise._measures.risk.counts import Counts
from centerwise._measures.risk.method import RiskOptions
from centerwise._measures.risk.observed import log_log_interval
from centerwise._measures.risk.tests import Blocks, BlockTest, MidP, Normal, RiskTest
from centerwise._measures.shared.groups import group_table
from centerwise._results.ratios import Panel
from centerwise._results.tables import Notes
from centerwise._runtime.arrays import Flags, Floats, Ints, divide, sort_by
from centerwise._runtime.shards import Shards

# With fewer expected events, z is too coarse for the grouped empirical null.
_LEAST_EXPECTED = 3
# A search takes a few dozen cheap passes over a block, so blocks are large.
_BLOCK_ROWS = 131_072


@dataclass(frozen=True, kw_only=True)
class RiskPanel(Panel):
    chances: Shards[Chances]
    observed_variance: Floats
    overall_risk: float

    def at_level(self, level: float) -> "RiskPanel":
        return replace(self, complete=partial(self._with_risks, critical_z(level)))

    def _with_risks(self, critical: float, columns: dict[str, Any]) -> dict[str, Any]:
        lower, upper = log_log_interval(columns["observed_risk"], self.observed_variance, critical)
        return columns | {
            "adjusted_risk": np.minimum(columns["estimate"] * self.overall_risk, 1),
            "adjusted_risk_lower": np.minimum(columns["lower"] * self.overall_risk, 1),
            "adjusted_risk_upper": np.minimum(columns["upper"] * self.overall_risk, 1),
            "observed_risk_lower": lower,
            "observed_risk_upper": upper,
        }


@dataclass(frozen=True)
class Units:
    """Centers, or the groups within them. `patients` has those that are `occupied`.

    `followed_to` is each row's time of exit, and `lost` marks the rows that left then without any event.
    """

    patients: Binary | Followed
    occupied: Flags
    followed_to: Floats
    lost: Flags
    first: int = 0  # how many units earlier shards have

    def split(self, rows: Rows, group: Ints, count: int) -> "Units":
        """Each group gets a censoring curve of its own: the latest year has had less time."""
        cell, cells = rows.center * count + group, rows.count * count
        order, sizes = sort_by(cell, cells), np.bincount(cell, minlength=cells)
        patients = self.patients.regrouped(order, np.append(0, np.cumsum(sizes[sizes > 0])))
        return Units(patients, sizes > 0, self.followed_to[order], self.lost[order], self.first * count)

    def spread(self, values: Any, empty: float = np.nan) -> Any:
        out = np.full(len(self.occupied), empty, dtype=np.result_type(values, empty))
        out[self.occupied] = values
        return out

    def total(self, by_row: Floats | Flags) -> Any:
        kind = np.int64 if by_row.dtype == bool else float
        return self.spread(np.add.reduceat(by_row, self.patients.bounds[:-1], dtype=kind), 0)


class _Totals(NamedTuple):
    """By unit."""

    occupied: Flags
    n: Ints
    observed: Ints
    expected: Floats
    variance: Floats
    lost: Ints
    short: Ints
    longest: Floats
    observed_risk: Floats
    observed_variance: Floats
    expected_risk: Floats


def _totals(units: Units, found: Chances, until: float) -> _Totals:
    before, bounds = units.followed_to < until, units.patients.bounds
    last = bounds[1:] - 1
    return _Totals(
        occupied=units.occupied,
        n=units.spread(np.diff(bounds), 0),
        observed=units.total(found.event),
        expected=units.total(found.seen),
        variance=units.total(found.seen * (1 - found.seen)),
        lost=units.total(units.lost & before),
        short=units.spread((found.unknown & before[last]).astype(np.int64), 0),
        longest=units.spread(units.followed_to[last]),
        observed_risk=units.spread(found.observed_risk),
        observed_variance=units.spread(found.observed_variance),
        expected_risk=units.spread(found.expected_risk),
    )


def _by_row(units: Shards[Units], chances: Shards[Chances]) -> RatioOfSums:
    found = chances.only()
    return RatioOfSums(1.0 * found.event, found.seen, units.only().patients.bounds)


def risk_panel(units: Shards[Units], follow: FollowUp, time: float | None, options: RiskOptions) -> RiskPanel:
    end = follow.end if time is None else follow.code_at(time)
    patients = units.view(attrgetter("patients"))
    found = patients.keep(methodcaller("at", end))
    # Codes alone cannot tell a patient who was followed to this time from one who left just before it.
    totals = units.by_center(_totals, found, (time or 0) - follow.tie * follow.horizon)
    n, observed, expected, variance = totals.n, totals.observed, totals.expected, totals.variance
    completeness, short, longest = 1 - divide(totals.lost, n), totals.short, totals.longest

    notes, eligible = _eligibility(n, expected, completeness, options)
    estimated = variance > 0
    notes.add(short > 0, lambda j: f"follow-up ends at {longest[j]:.4g}, short of {time:g}")
    notes.add(expected == 0, "nobody at risk when any event happened")
    notes.add((expected > 0) & ~estimated, "the model leaves no doubt about any patient's outcome")
    share = float(observed.sum() / n.sum())
    test = RiskTest(
        estimate=divide(observed, expected),
        size=divide(expected**2, variance),
        expected=expected,
        place=np.arange(len(n)),
        blocks=units.keep(_block_tests, found, options.test),
        occupied=totals.occupied,
        odds_against=(1 - share) / share if 0 < share < 1 else 1.0,
    )
    columns = {
        "n": n,
        "observed": observed,
        "se": divide(np.sqrt(variance), expected),
        "note": notes.texts,
        **({} if time is None else {"time": time}),
        "expected": expected,
        "variance": variance,
        "completeness": completeness,
        "short_follow_up": short,
        "observed_risk": totals.observed_risk,
        "expected_risk": totals.expected_risk,
    }
    return RiskPanel(
        time,
        columns,
        test.take(estimated),
        estimated,
        estimated & eligible,
        partial(_by_row, units, found),
        drift=_drift(observed, expected, variance),
        least_size=_LEAST_EXPECTED,
        chances=found,
        observed_variance=totals.observed_variance,
        overall_risk=overall_risk(patients, follow, end),
    )


def _drift(observed: Ints, expected: Floats, variance: Floats) -> Floats | None:
    """All centers together miss their expected total where censoring depends on a patient's risk."""
    excess = float(observed.sum() - expected.sum())
    if excess**2 <= 4 * variance.sum():
        return None
    # One odds ratio for all would share the excess out in proportion to the variances.
    drift: Floats = excess * np.sqrt(variance) / variance.sum()
    return drift


def _eligibility(
    n: Ints, expected: Floats, completeness: Floats, options: RiskOptions
) -> tuple[Notes, Flags]:
    lacks = {f"fewer than {options.min_size} patients": n < options.min_size}
    if (least := options.min_expected) is not None:
        lacks[f"fewer than {least:g} expected events"] = expected < least
    if (least := options.min_completeness) is not None:
        # Exactly 9 of 10 must pass at 0.9, whatever the rounding.
        lacks[f"follow-up is complete for under {100 * least:g}% of patients"] = completeness < least - 1e-12
    notes = Notes([""] * len(n))
    for text, where in lacks.items():
        notes.add(where, text)
    return notes, ~np.logical_or.reduce(list(lacks.values()))


def _block_tests(units: Units, found: Chances, name: str) -> Blocks:
    kind, bounds = MidP if name == "midp" else Normal, units.patients.bounds
    cuts = np.searchsorted(bounds, np.arange(0, bounds[-1], _BLOCK_ROWS))
    tests: list[BlockTest] = []
    for low, high in pairwise(sorted({*cuts.tolist(), len(bounds) - 1})):
        rows, own = slice(bounds[low], bounds[high]), bounds[low : high + 1] - bounds[low]
        observed = np.add.reduceat(found.event[rows], own[:-1], dtype=float)
        tests.append(kind(Counts.of_chances(found.seen[rows], own), observed))
    return Blocks(units.first + np.flatnonzero(units.occupied), tests)


def risk_groups(
    sample: Roster,
    labels: list[Any],
    panels: Sequence[RiskPanel],
    high_is_better: bool,
    rule: Rule,
    of_centers: Sequence[Verdict],
) -> pd.DataFrame:
    levelled = [panel.at_level(rule.level) for panel in panels]
    return group_table(sample, labels, levelled, high_is_better, rule, of_centers)
