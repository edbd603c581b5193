"""Checks that the horizon and the centers allow a comparison."""

import numpy as np

from centerwise._errors import InputError
from centerwise._inputs.course import Course
from centerwise._inputs.records import Records
from centerwise._inputs.sample import Roster
from centerwise._inputs.sharded.checks import Chosen
from centerwise._inputs.sharded.records import ShardedRecords
from centerwise._runtime.arrays import Flags, Floats, Ints
from centerwise._runtime.messages import listing, warn
from centerwise._runtime.options import number


def checked_horizon(records: Records | ShardedRecords, horizon: object, timed: bool) -> float:
    binary = not records.roles.times
    if binary and timed:
        raise InputError(
            "This measure needs each patient's time to the event, and the cohort has no time (time=..., "
            "--time). A yes-or-no outcome can be compared by risk, or by profile."
        )
    if binary and horizon is not None:
        raise InputError(
            "The cohort has no time (time=..., --time), so there is nothing for a horizon to cut."
        )
    return 0.0 if binary else number("horizon", horizon, above=0)


def check_comparable(
    records: Records | ShardedRecords, centers: Roster, horizon: float, longest: float, tie: float
) -> None:
    label = records.table.label
    if centers.count < 2:
        raise InputError(
            f"{label} has only one center ({listing([centers.labels[j] for j in centers.present])}) in "
            f"column {records.roles.center!r}, so there is nothing to compare it with."
        )
    if horizon > longest * (1 + tie):
        raise InputError(
            f"The horizon {horizon:g} is past all follow-up in {label}: the longest is {longest:g}. Give a "
            f"horizon up to that, in the unit of {records.unit or records.roles.times[0]!r}."
        )


def near_horizon(rows: Course | Chosen, horizon: float, tie: float) -> tuple[Floats, Ints, Flags]:
    """The times and counts of events a hair past the horizon, and whether anybody's time is on it."""
    near = np.flatnonzero((rows.stop > horizon * (1 + tie)) & (rows.stop < horizon * (1 + 1e-4)))
    times, counts = np.unique(rows.stop[near[rows.status[near] > 0]], return_counts=True)
    return times, counts, np.array([(rows.stop == horizon).any()])


def warn_of_rounding(times: Floats, counts: Ints, on_horizon: Flags, horizon: float) -> None:
    """Times rounded in the file can put the last day's events a hair past the horizon."""
    if len(set(times)) == 1 and counts.sum() > 1 and times[0] % 1 and not on_horizon.any():
        warn(
            f"{counts.sum():,} events at {times[0]:.10g} lie just past the horizon of {horizon:.10g}, and "
            "do not count. If the difference is rounding, raise the horizon to that time."
        )
