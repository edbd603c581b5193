"""Follow-up times: checked, ranked, and cut at a horizon."""

from dataclasses import dataclass

import numpy as np

from centerwise._errors import InputError
from centerwise._inputs.moments import Moments, read_moments
from centerwise._inputs.table import Table
from centerwise._runtime.arrays import Floats, Ints, run_starts
from centerwise._runtime.messages import listing, warn

# Times this close, relative to the largest, are tied.
TIE = 1e-9


@dataclass(frozen=True)
class Times:
    stop: Floats
    start: Floats | None
    entry: Floats | None
    dated: bool  # entry is in days since 1970
    in_days: bool


def read_times(table: Table, time: str, start: str | None, entry: str | None) -> Times:
    names = [name for name in (time, start, entry) if name is not None]
    read = dict(zip(names, read_moments(table, names), strict=True))
    for name, (values, _) in read.items():
        if np.isinf(values).any():
            table.refuse(name, "is infinite", np.isinf(values), values, "Give the time last seen instead.")
    if entry is not None:
        _recognise_serial_dates(table, read, time, entry)
    dated = entry is not None and read[entry].dated

    def length(name: str) -> Floats:
        values, is_date = read[name]
        if is_date:
            if entry is None or not dated:
                raise InputError(
                    f"{table.label}: column {name!r} holds dates. Name the column of entry dates as well "
                    "(entry=..., --entry), or give lengths of follow-up."
                )
            values = values - read[entry].values
        if (values < 0).any():
            problem = f"is before {entry!r}" if is_date else "is negative"
            table.refuse(name, problem, values < 0, table.raw(name), "Correct or remove those rows.")
        return values

    stop, begin = length(time), None if start is None else length(start)
    if begin is not None and start is not None:
        empty = begin >= stop - TIE * np.nanmax(stop, initial=0)
        if empty.any():
            fix = "A row is at risk after its start, up to its time; correct or remove those rows."
            table.refuse(start, f"is not before {time!r}", empty, table.raw(start), fix)
    in_days = read[time].dated or table.raw(time).dtype.is_temporal()
    return Times(stop, begin, None if entry is None else read[entry].values, dated, in_days or dated)


def _recognise_serial_dates(table: Table, read: dict[str, Moments], time: str, entry: str) -> None:
    """Dates that lost their format are day counts near 45,000 (Excel) or 23,000 (SAS and Stata)."""

    def looks_serial(name: str) -> bool:
        values = read[name].values[~np.isnan(read[name].values)]
        return read[name].dated or bool(len(values) and values.min() > 10_000 and values.max() < 60_000)

    serial = [name for name in (entry, time) if not read[name].dated]
    if not serial or not (looks_serial(time) and looks_serial(entry)):
        return
    excel = all(np.nanmin(read[name].values) > 30_000 for name in serial)
    days = {
        name: read[name].values - (25_569 if excel else 3653) * (name in serial) for name in (entry, time)
    }
    lengths = days[time] - days[entry]
    if not ((lengths < 0) | (lengths > 10_000)).any():
        read.update({name: Moments(values, True) for name, values in days.items()})
        table.source.assumed["dates"] = origin = "Excel day numbers" if excel else "SAS or Stata day numbers"
        warn(f"{table.label}: the numbers in {listing(serial)} were read as dates ({origin}).")


def check_overlap(table: Table, name: str, patient: Ints, times: Times) -> None:
    rows = np.flatnonzero((patient >= 0) & ~np.isnan(times.stop if times.start is None else times.start))
    start = np.full(len(rows), -np.inf) if times.start is None else times.start[rows]
    order = np.lexsort((start, patient[rows]))
    rows, start = rows[order], start[order]
    tolerance = TIE * np.nanmax(times.stop, initial=0)
    clash = ~run_starts(patient[rows])[1:] & (start[1:] < times.stop[rows[:-1]] - tolerance)
    if clash.any():
        bad = np.zeros(len(patient), dtype=bool)
        bad[rows[1:][clash]] = bad[rows[:-1][clash]] = True
        fix = "Several rows of one patient need a start column and periods that do not overlap."
        if times.start is None:
            fix += " If these are different patients, correct the ids or leave id out."
        table.refuse(name, "repeats with overlapping follow-up", bad, table.raw(name, as_label=True), fix)


def rank_times(times: Floats) -> tuple[Floats, Ints]:
    """Sorted values, and each time's position among them."""
    if times.max() <= 4 * len(times):
        whole = times.astype(np.int64)
        if (whole == times).all():
            return np.arange(whole.max() + 1.0), whole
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

    @property
    def end(self) -> int:
        return len(self.times) - 1

    def code_at(self, time: float) -> int:
        """The last code at or before a time; -1 if there is none."""
        return int(np.searchsorted(self.times, time + TIE * self.horizon, side="right")) - 1


def cut_follow_up(grid: Floats, stop: Ints, start: Ints | None, status: Ints, horizon: float) -> FollowUp:
    tolerance = TIE * min(horizon, grid[-1])
    within = int(np.searchsorted(grid, horizon + tolerance, side="right"))
    cut = np.append(np.minimum(grid[:within], horizon), horizon)
    starts = np.append(True, np.diff(cut) > tolerance)
    times = cut[starts]
    times[-1] = horizon
    merged = np.cumsum(starts) - 1
    entry = None if start is None else merged.take(start, mode="clip")
    return FollowUp(horizon, times, merged.take(stop, mode="clip"), entry, status * (stop < within))
