"""Observed and expected events, added up by center or by group."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from centerwise._cox.likelihood import stratum_blocks
from centerwise._cox.risksets import range_sums
from centerwise._inputs.sample import Rows
from centerwise._inputs.windows import CalendarScale
from centerwise._measures.shared.base_study import BaseStudy
from centerwise._measures.shared.groups import check_group_count, dated_entry, read_groups, years_of
from centerwise._measures.shared.study import Study
from centerwise._measures.smr.reference import Standard
from centerwise._measures.smr.standard import Exposed
from centerwise._runtime.arrays import Flags, Floats, Ints, group_sum
from centerwise._runtime.shards import Shards
from centerwise._runtime.threads import gather


@dataclass(frozen=True)
class Pieces:
    """Stretches of rows' time at risk. Whole rows, unless they are split by calendar year."""

    event: Flags
    expected: Floats
    length: Floats
    patient: Ints | None  # whose each is, where patients have several rows


class Tally(NamedTuple):
    """By cell."""

    n: Ints
    observed: Ints
    expected: Floats
    person_time: Floats
    expected_squares: Floats  # summed over patients


def whole_rows(rows: Exposed, standard: Standard, time: float) -> Pieces:
    follow, end = rows.follow, rows.follow.code_at(time)
    jumps = standard.jumps_up_to(np.minimum(follow.times, time), follow.tie)
    if follow.entry is None:
        hazard = np.append(0, np.cumsum(standard.jumps))[jumps][follow.exit]
    else:
        hazard = range_sums(standard.jumps, jumps[follow.entry], jumps[follow.exit] - 1)
    return Pieces(
        rows.event & (follow.exit <= end), rows.risk * hazard, follow.lengths(time), rows.sample.patient
    )


def tally(pieces: Pieces, cell: Ints, cells: int) -> Tally:
    own, own_cell = pieces.expected, cell
    if pieces.patient is not None:
        keys, member = np.unique(cell << 32 | pieces.patient, return_inverse=True)
        own, own_cell = group_sum(member, pieces.expected, len(keys)), keys >> 32
    return Tally(
        n=np.bincount(own_cell, minlength=cells),
        observed=np.bincount(cell[pieces.event], minlength=cells),
        expected=group_sum(cell, pieces.expected, cells),
        person_time=group_sum(cell, pieces.length, cells),
        expected_squares=group_sum(own_cell, own**2, cells),
    )


def by_group(
    study: BaseStudy, by: str | None, pieces: list[Shards[Pieces]]
) -> tuple[list[object], list[Tally]]:
    groups = read_groups(study, str(by))
    return groups.labels, [
        each.by_center(_tally_groups, study.rows, groups.codes, len(groups.labels)) for each in pieces
    ]


def _tally_groups(pieces: Pieces, rows: Rows, group: Ints, count: int) -> Tally:
    return tally(pieces, rows.center * count + group, rows.count * count)


class CalendarYears:
    """Each row's time at risk, cut at every New Year."""

    def __init__(self, study: Study, standard: Standard, risk: Floats, event: Flags) -> None:
        dated_entry(study.records.course.calendar, "calendar_year")
        self.study, self.standard, self.risk, self.event = study, standard, risk, event
        whole, follow = CalendarScale.of(study.records.course), study.follow
        self.scale = CalendarScale(study.sample.sorted(whole.origins), whole.scale, whole.shift)
        self.stop = follow.times[follow.exit]
        self.start = np.full(len(self.stop), -1.0) if follow.entry is None else follow.times[follow.entry]
        origins = self.scale.origins
        self.first = years_of(origins + np.maximum(self.start, 0) * whole.scale)
        # One year more than is needed does no harm: nobody is at risk in it.
        last = years_of(np.array([(origins + self.stop * whole.scale).max() + 1]))[0]
        self.years = np.arange(self.first.min(), last + 1)
        check_group_count(study.sample, "calendar_year", len(self.years))

    def tallies(self, times: list[float]) -> tuple[list[object], list[Tally]]:
        found = [self._up_to(time) for time in times]
        used = np.flatnonzero(found[-1].n.reshape(-1, len(self.years)).any(axis=0))
        kept = (len(self.years) * np.arange(self.study.sample.count)[:, None] + used).ravel()
        return self.years[used].tolist(), [Tally(*(column[kept] for column in each)) for each in found]

    def _up_to(self, time: float) -> Tally:
        sample = self.study.sample
        parts = gather(partial(self._of_centers, time), stratum_blocks(sample.bounds, 1), 10 * len(sample))
        return Tally(*map(np.concatenate, zip(*parts, strict=True)))

    def _of_centers(self, time: float, centers: slice) -> Tally:
        """A few centers at a time, so that their pieces stay in the cache."""
        sample, tie = self.study.sample, self.study.follow.tie
        tolerance, hazard = tie * self.standard.horizon, np.append(0, np.cumsum(self.standard.jumps))
        years = (np.append(self.years, self.years[-1] + 1) - 1970).astype("datetime64[Y]")
        new_years = years.astype("datetime64[D]").astype(float)
        rows, parts = np.arange(sample.bounds[centers.start], sample.bounds[centers.stop]), []
        year, before = self.first[rows] - self.years[0], None
        while len(rows):
            after, until = self.scale.bounds(new_years[year], new_years[year + 1] - 1, rows)
            stop = np.minimum(self.stop[rows], time)
            low, high = np.maximum(after, self.start[rows]), np.minimum(until, stop)
            goes_on, at_risk = stop > until + tolerance, high > low + tolerance
            # Each year begins where the one before ended.
            if before is None:
                before = hazard[self.standard.jumps_up_to(low, tie)]
            reached = np.maximum(hazard[self.standard.jumps_up_to(high, tie)], before)
            event = self.event[rows] & ~goes_on & (self.stop[rows] <= time + tolerance)
            columns = rows, year, event, self.risk[rows] * (reached - before), high - np.maximum(low, 0)
            parts.append(columns if at_risk.all() else tuple(column[at_risk] for column in columns))
            rows, year, before = rows[goes_on], year[goes_on] + 1, reached[goes_on]
        row, year, event, expected, length = map(np.concatenate, zip(*parts, strict=True))
        pieces = Pieces(event, expected, length, None if sample.patient is None else sample.patient[row])
        cell = (sample.center[row] - centers.start) * len(self.years) + year
        return tally(pieces, cell, (centers.stop - centers.start) * len(self.years))
