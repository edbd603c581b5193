"""Who is at risk when, and the two sums that every survival formula is made of."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from centerwise._cox import kernels
from centerwise._runtime.arrays import Flags, Floats, Ints, distinct, group_bounds
from centerwise._runtime.threads import chunks, gather

_ROWS_FOR_A_THREAD = 131_072


def scaled(weight: Floats, values: Floats) -> Floats:
    out = np.empty(values.shape)
    kernels.scale_rows(weight, values, out)
    return out


def sum_rows(index: Ints, weight: Floats, values: Floats, count: int) -> Floats:
    """Weighted sums of the rows of `values` by index: (count, p)."""
    table = np.zeros((count, values.shape[1]))
    kernels.add_rows(index, weight, values, table)
    return table


def range_sums(values: Floats, first: Ints, last: Ints) -> Floats:
    """values[first[i] : last[i] + 1].sum(axis=0) for every i."""
    table = values[:, None] if values.ndim == 1 else values
    out = np.zeros((len(first), table.shape[1]))
    kernels.sum_ranges(first, last, np.concatenate((table, table)), out)
    return out[:, 0] if values.ndim == 1 else out


@dataclass(frozen=True)
class RiskSets:
    """Each row's range of slots; see `kernels` for the terms. Times are whole-number codes."""

    bounds: Ints
    time: Ints
    last: Ints
    first: Ints | None  # None: every row is at risk from its stratum's first slot

    @classmethod
    def build(
        cls, exit: Ints, event: Flags, entry: Ints | None = None, stratum: Ints | None = None, strata: int = 1
    ) -> "RiskSets":
        """Slots at the event times, for rows at risk at entry < time <= exit."""
        if stratum is None:
            counts = np.bincount(exit[event], minlength=exit.max(initial=0) + 2)
            return cls.unstratified(counts > 0, exit, entry)
        rows = np.flatnonzero(event)
        return cls.at(stratum[rows], exit[rows], exit, entry, stratum, strata)

    @classmethod
    def unstratified(cls, is_slot: Flags, exit: Ints, entry: Ints | None) -> "RiskSets":
        """One stratum, with a slot at each time code that is marked."""
        time = np.flatnonzero(is_slot)
        # The spare last element serves an exit of -1.
        slot_at = np.append(np.cumsum(is_slot) - 1, -1)
        first = None if entry is None else slot_at[entry] + 1
        return cls._checked(np.array([0, len(time)]), time, slot_at[exit], first)

    @classmethod
    def at(
        cls, slot_stratum: Ints, slot_time: Ints, exit: Ints, entry: Ints | None, stratum: Ints, strata: int
    ) -> "RiskSets":
        """Slots at the given (stratum, time) pairs, which may repeat."""
        keys = distinct(slot_stratum << 32 | slot_time)
        bounds, time = group_bounds(keys >> 32, strata), keys & 0xFFFFFFFF

        def find(codes: Ints, after: bool) -> Ints:
            slots = np.empty(len(codes), dtype=np.int64)
            gather(
                lambda rows: kernels.find_slots(stratum[rows], codes[rows], bounds, time, after, slots[rows]),
                chunks(len(codes), _ROWS_FOR_A_THREAD),
                len(codes),
            )
            return slots

        return cls._checked(bounds, time, find(exit, False), None if entry is None else find(entry, True))

    @classmethod
    def _checked(cls, bounds: Ints, time: Ints, last: Ints, first: Ints | None) -> "RiskSets":
        if first is not None:
            last[last < first] = -1
        return cls(bounds, time, last, first)

    @property
    def slots(self) -> int:
        return len(self.time)

    @cached_property
    def slot_stratum(self) -> Ints:
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))

    def part(self, rows: slice, strata: slice) -> Self:
        """The risk sets of some whole strata, with slots numbered from 0."""
        bounds = self.bounds[strata.start : strata.stop + 1]
        low = bounds[0]
        if len(bounds) == len(self.bounds):
            return self
        return replace(
            self,
            bounds=bounds - low,
            time=self.time[low : bounds[-1]],
            last=np.maximum(self.last[rows] - low, -1),
            first=None if self.first is None else self.first[rows] - low,
        )

    def at_exit(self, weight: Floats) -> Floats:
        """Sum weights at each row's last slot. With event indicators this is dN."""
        sums = np.zeros(self.slots)
        kernels.add_values(self.last, weight, sums)
        return sums

    def at_risk(self, weight: Floats, values: Floats | None = None) -> Floats:
        """For each slot, the sum over its rows at risk of weight (S⁰) or of weight × values (S¹)."""
        if values is None and self.first is None:
            return self.close_table(self.at_exit(weight)[:, None])[:, 0]
        if values is None:
            return self.at_risk(weight, np.ones((len(weight), 1)))[:, 0]
        table = self.open_table(values.shape[1])
        self.add(table, slice(None), weight, values)
        return self.close_table(table)

    def open_table(self, width: int) -> Floats:
        """`at_risk` in three steps, for values that arrive a block at a time."""
        return np.zeros((self.slots * (1 if self.first is None else 2), width))

    def add(self, table: Floats, rows: slice, weight: Floats, values: Floats) -> None:
        if self.first is None:
            kernels.add_rows(self.last[rows], weight, values, table)
        else:
            kernels.add_ranges(self.first[rows], self.last[rows], weight, values, table)

    def close_table(self, table: Floats) -> Floats:
        if self.first is None:
            kernels.running_sums(table, self.bounds, True)
            return table
        kernels.push_down(table)
        return table[self.slots :]

    def integrate(self, jumps: Floats) -> Floats:
        """For each row, the sum of `jumps` over the slots at which it is at risk."""
        if self.first is not None:
            return range_sums(jumps, self.first, self.last)
        return self.cumulative(jumps).take(self.last, axis=0)

    def add_integral(self, out: Floats, weight: Floats, jumps: Floats) -> None:
        """out += weight × integrate(jumps), for a (slots, p) table, without the array in between."""
        if self.first is None:
            self.add_at_exit(out, weight, self.cumulative(jumps))
        else:
            out += scaled(weight, self.integrate(jumps))

    def add_at_exit(self, out: Floats, weight: Floats, values: Floats) -> None:
        """out += weight × the row of `values` at each row's last slot."""
        kernels.add_picked(np.arange(len(out)), self.last, weight, values, out)

    def cumulative(self, jumps: Floats) -> Floats:
        """Running sums within strata, and a last row of zeros that slot -1 picks."""
        table = np.zeros((self.slots + 1, *jumps.shape[1:]))
        table[:-1] = jumps
        kernels.running_sums(table[:, None] if jumps.ndim == 1 else table, self.bounds, False)
        return table
