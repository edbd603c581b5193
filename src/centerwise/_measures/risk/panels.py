"""From patients' chances to the rows of `.centers` and `.groups`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from centerwise._inference.bootstrap import RatioOfSums
from centerwise._inference.flags import Rule, Verdict, critical_z
from centerwise._inputs.followup import FollowUp
from centerwise._inputs.sample import Sample
from centerwise._measures.risk.chances import Binary, Chances, Followed
from centerwise._measures.risk.counts import Counts
from centerwise._measures.risk.method import RiskOptions
from centerwise._measures.risk.observed import log_log_interval
from centerwise._measures.risk.tests import BlockTest, MidP, Normal, RiskTest
from centerwise._measures.shared.groups import Groups, group_table
from centerwise._results.ratios import Panel
from centerwise._results.tables import Notes
from centerwise._runtime.arrays import Flags, Floats, Ints, divide, sort_by

# With fewer expected events, z is too coarse for the grouped empirical null.
_LEAST_EXPECTED = 3
# A search takes a few dozen cheap passes over a block, so blocks are large.
_BLOCK_ROWS = 131_072


@dataclass(frozen=True, kw_only=True)
class RiskPanel(Panel):
    chances: Chances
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

    def split(self, groups: Groups) -> "Units":
        """Each group gets a censoring curve of its own: the latest year has had less time."""
        order, sizes = sort_by(groups.cell, groups.cells), np.bincount(groups.cell, minlength=groups.cells)
        patients = self.patients.regrouped(order, np.append(0, np.cumsum(sizes[sizes > 0])))
        return Units(patients, sizes > 0, self.followed_to[order], self.lost[order])

    def spread(self, values: Any, empty: float = np.nan) -> Any:
        out = np.full(len(self.occupied), empty, dtype=np.result_type(values, empty))
        out[self.occupied] = values
        return out

    def total(self, by_row: Floats | Flags) -> Any:
        kind = np.int64 if by_row.dtype == bool else float
        return self.spread(np.add.reduceat(by_row, self.patients.bounds[:-1], dtype=kind), 0)


def risk_panel(units: Units, follow: FollowUp, time: float | None, options: RiskOptions) -> RiskPanel:
    end = follow.end if time is None else follow.code_at(time)
    found, bounds = units.patients.at(end), units.patients.bounds
    n, observed = units.spread(np.diff(bounds), 0), units.total(found.event)
    expected, variance = units.total(found.seen), units.total(found.seen * (1 - found.seen))
    # Codes alone cannot tell a patient who was followed to this time from one who left just before it.
    before = units.followed_to < (time or 0) - follow.tie * follow.horizon
    completeness = 1 - divide(units.total(units.lost & before), n)
    last = bounds[1:] - 1
    short = units.spread((found.unknown & before[last]).astype(np.int64), 0)
    longest = units.spread(units.followed_to[last])

    notes, eligible = _eligibility(n, expected, completeness, options)
    estimated = variance > 0
    notes.add(short > 0, lambda j: f"follow-up ends at {longest[j]:.4g}, short of {time:g}")
    notes.add(expected == 0, "nobody at risk when any event happened")
    notes.add((expected > 0) & ~estimated, "the model leaves no doubt about any patient's outcome")
    share = float(found.event.mean())
    test = RiskTest(
        estimate=divide(observed, expected),
        size=divide(expected**2, variance),
        expected=expected,
        place=np.cumsum(units.occupied) - 1,
        blocks=_block_tests(found, bounds, options.test),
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
        "observed_risk": units.spread(found.observed_risk),
        "expected_risk": units.spread(found.expected_risk),
    }
    return RiskPanel(
        time,
        columns,
        test.take(estimated),
        estimated,
        estimated & eligible,
        lambda: RatioOfSums(1.0 * found.event, found.seen, bounds),
        drift=_drift(observed, expected, variance),
        least_size=_LEAST_EXPECTED,
        chances=found,
        observed_variance=units.spread(found.observed_variance),
        overall_risk=units.patients.overall_risk(end),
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


def _block_tests(found: Chances, bounds: Ints, name: str) -> list[BlockTest]:
    kind = MidP if name == "midp" else Normal
    cuts = np.searchsorted(bounds, np.arange(0, bounds[-1], _BLOCK_ROWS))
    tests: list[BlockTest] = []
    for low, high in pairwise(sorted({*cuts.tolist(), len(bounds) - 1})):
        rows, own = slice(bounds[low], bounds[high]), bounds[low : high + 1] - bounds[low]
        observed = np.add.reduceat(found.event[rows], own[:-1], dtype=float)
        tests.append(kind(Counts.of_chances(found.seen[rows], own), observed))
    return tests


def risk_groups(
    sample: Sample,
    labels: list[Any],
    panels: Sequence[RiskPanel],
    high_is_better: bool,
    rule: Rule,
    of_centers: Sequence[Verdict],
) -> pd.DataFrame:
    levelled = [panel.at_level(rule.level) for panel in panels]
    return group_table(sample, labels, levelled, high_is_better, rule, of_centers)
