"""Follow-up times: checked, ranked, and cut at a horizon."""

from dataclasses import dataclass

import numpy as np

from centerwise._inputs.table import Table
from centerwise._runtime.arrays import Floats, Ints, run_starts

# Times this close, relative to the largest, are tied.
TIE = 1e-9


def check_overlap(table: Table, name: str, patient: Ints, start: Floats | None, stop: Floats) -> None:
    rows = np.flatnonzero((patient >= 0) & ~np.isnan(stop if start is None else start))
    fix = "Several rows of one patient need a start column and periods that do not overlap."
    if start is None:
        fix += " If these are different patients, correct the ids or leave id out."
    start = np.full(len(rows), -np.inf) if start is None else start[rows]
    order = np.lexsort((start, patient[rows]))
    rows, start = rows[order], start[order]
    tolerance = TIE * np.nanmax(stop, initial=0)
    clash = ~run_starts(patient[rows])[1:] & (start[1:] < stop[rows[:-1]] - tolerance)
    if clash.any():
        bad = np.zeros(len(patient), dtype=bool)
        bad[rows[1:][clash]] = bad[rows[:-1][clash]] = True
        table.refuse(name, "repeats with overlapping follow-up", bad, table.raw(name, as_label=True), fix)


def rank_times(times: Floats) -> tuple[Floats, Ints]:
    """Sorted values, and each time's position among them."""
    if times.max() <= 4 * len(times):
        whole = times.astype(np.int64)
        if (whole == times).all():
            least = min(int(whole.min()), 0)
            return np.arange(least, whole.max() + 1.0), whole - least if least else whole
    order = np.argsort(times)
    ordered = times[order]
    starts = run_starts(ordered)
    codes = np.empty(len(times), dtype=np.int64)
    codes[order] = np.cumsum(starts) - 1
    return ordered[starts], codes


@dataclass(frozen=True)
class FollowUp:
    """Rows are at risk at entry < code <= exit. The last code is the horizon's."""

    horizon: float
    times: Floats
    exit: Ints
    entry: Ints | None
    status: Ints
    tie: float = TIE

    @property
    def end(self) -> int:
        return len(self.times) - 1

    def lengths(self, until: float) -> Floats:
        """Each row's time at risk, up to a time."""
        times = np.clip(self.times, 0, until)
        return times[self.exit] if self.entry is None else times[self.exit] - times[self.entry]

    def code_at(self, time: float) -> int:
        """The last code at or before a time; -1 if there is none."""
        return int(np.searchsorted(self.times, time + self.tie * self.horizon, side="right")) - 1


def cut_follow_up(
    grid: Floats, stop: Ints, start: Ints | None, status: Ints, horizon: float, tie: float
) -> FollowUp:
    tolerance = tie * max(min(horizon, grid[-1]), 0)
    within = int(np.searchsorted(grid, horizon + tolerance, side="right"))
    cut = np.append(np.minimum(grid[:within], horizon), horizon)
    starts = np.append(True, np.diff(cut) > tolerance)
    times = cut[starts]
    times[-1] = horizon
    merged = np.cumsum(starts) - 1
    entry = None if start is None else merged.take(start, mode="clip")
    return FollowUp(horizon, times, merged.take(stop, mode="clip"), entry, status * (stop < within), tie)
