"""Rows lost to missing values: counted, and refused where the loss would decide the answer."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from centerwise._errors import InputError
from centerwise._inputs.course import Course
from centerwise._inputs.labels import Labels, label_text
from centerwise._inputs.roles import Roles
from centerwise._inputs.status import Causes
from centerwise._inputs.table import Table
from centerwise._runtime.arrays import Flags, Ints, divide
from centerwise._runtime.messages import counted, listing, warn

_NEARLY_ALL, _ENOUGH_ROWS = 0.9, 3
_SURE_Z = 3.3


@dataclass(frozen=True)
class Attrition:
    """`masks` has each column's missing rows inside the window, and `dropped` joins them."""

    table: Table
    roles: Roles
    centers: Labels
    causes: Causes
    course: Course
    masks: dict[str, Flags]
    dropped: Flags

    def account(self, quiet: bool) -> dict[str, Any]:
        by_column = {name: self.table.count(mask) for name, mask in self.masks.items()}
        counts = self.table.counts(self.centers, self.dropped)
        worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        by_center = {label_text(self.centers.values[j]): int(counts[j]) for j in worst}
        total, rows = self.table.count(self.dropped), self.table.count(~self.course.outside)
        if total:
            self._refuse_if_unsafe(rows)
        if total and not quiet:
            centers = listing([f"{name} ({count:,})" for name, count in by_center.items()])
            sentences = [
                f"Dropped {total:,} of {counted(rows, 'row')} of {self.table.label} for missing values.",
                f"By column: {self._columns(self.dropped)}.",
                f"By center: {centers}." if centers else "",
                self._uneven_by_outcome(),
                self._lopsided_centers(),
            ]
            warn(" ".join(filter(None, sentences)))
        return {"dropped_rows": total, "dropped_by_column": by_column, "dropped_by_center": by_center}

    def _columns(self, rows: Flags) -> str:
        counts = {name: self.table.count(mask & rows) for name, mask in self.masks.items()}
        return listing([f"{name} ({count:,})" for name, count in counts.items() if count], 12)

    def _lacking(self, names: list[str]) -> Flags:
        lacking = np.zeros(len(self.dropped), dtype=bool)
        for name in names:
            lacking |= self.masks.get(name, False)
        return lacking

    def _inside(self, rows: Flags) -> Flags:
        return rows & ~self.course.outside

    def _refuse_if_unsafe(self, rows: int) -> None:
        label, status = self.table.label, self.course.status
        if self.roles.missing == "error":
            raise InputError(
                f"{label} has missing values in {self.table.where(self.dropped)}; by column: "
                f"{self._columns(self.dropped)}. Fill them in, or use missing='drop' or 'indicator' "
                "(--missing)."
            )
        self._refuse_blank_statuses()
        self._refuse_open_exits()
        if self.table.count(self.dropped) == rows:
            raise InputError(
                f"{label} has no rows left: each lacks a value. Missing by column: "
                f"{self._columns(self.dropped)}."
            )
        groups = {"censored patients": status == 0}
        for outcome in self.causes.each():
            groups["events" if len(self.causes.values) == 1 else f"events of {outcome.label}"] = (
                outcome.happened(status)
            )
        for noun, group in groups.items():
            lost, all_rows = self.table.count(group & self.dropped), self.table.count(self._inside(group))
            if lost >= max(_ENOUGH_ROWS, _NEARLY_ALL * all_rows):
                raise InputError(
                    f"{label}: dropping incomplete rows would remove {lost:,} of the {all_rows:,} {noun}. "
                    f"They lack {self._columns(group)}. Such a column may be recorded only after some "
                    "outcomes: leave it out or fill it in, or keep rows that lack a covariate with "
                    "missing='indicator' (--missing)."
                )
        essential = self._lacking([self.roles.center, *self.roles.times, *self.roles.events])
        if self.table.count(essential) > rows / 2:
            raise InputError(
                f"{label} lacks a center, time or status in {self.table.where(essential)}, over half of "
                f"all; by column: {self._columns(essential)}. Check that these are the right columns, and "
                "that a center is not named only on its first row. To leave such rows out on purpose, use "
                "where (--where)."
            )

    def _refuse_blank_statuses(self) -> None:
        for name in self.roles.events:
            if name in self.masks:
                blank = self.masks[name] & ~self.table.coded_missing(name)
                values = self.table.labels(name).used().values
                others = self.table.count(self.course.status == 0) if len(values) > 1 else 0
                blanks = self.table.count(blank)
                if blanks >= max(_ENOUGH_ROWS, _NEARLY_ALL * (blanks + others)):
                    fix = (
                        "Dropping them would remove nearly all of the patients without an event. If a "
                        'blank means censored, say so: --censored "", or censored=[""].'
                    )
                    self.table.refuse(name, "is blank", blank, None, fix)

    def _refuse_open_exits(self) -> None:
        """Patients still in follow-up have no exit date, while those with an event have one."""
        undated, status = self._lacking(self.roles.times), self.course.status
        shares, z = _shares(self.table, undated, self._inside(status == 0), self._inside(status > 0))
        open_ended = self.course.exit_dates and z > _SURE_Z and shares[0] > 5 * shares[1]
        if open_ended or (
            shares[0] >= _NEARLY_ALL and self.table.count(undated & (status == 0)) >= _ENOUGH_ROWS
        ):
            name = next(name for name in self.roles.times if name in self.masks)
            fix = (
                f"That is {shares[0]:.0%} of the patients without an event, and dropping them would raise "
                "every rate. If they are still in follow-up, give the date of the data's cut-off: "
                "--closing, or closing=..., with entry."
            )
            self.table.refuse(name, "is empty", undated & (status == 0), None, fix)

    def _uneven_by_outcome(self) -> str:
        status = self.course.status
        (censored, events), z = _shares(
            self.table, self.dropped, self._inside(status == 0), self._inside(status > 0)
        )
        if abs(z) < _SURE_Z or abs(censored - events) < 0.05:
            return ""
        return (
            f"The loss depends on the outcome: {events:.0%} of the events and {censored:.0%} of the "
            "censored patients, which can bias every result."
        )

    def _lopsided_centers(self) -> str:
        """One center's habit, such as a blank for every survivor, hides in the national totals."""

        def by_center(rows: Flags) -> Ints:
            return self.table.counts(self.centers, self._inside(rows))

        event = self.course.status > 0
        lost = [by_center(group & self.dropped) for group in (event, ~event)]
        events, others = (
            divide(count, by_center(group)) for count, group in zip(lost, (event, ~event), strict=True)
        )
        lopsided = (np.abs(events - others) > 0.7) & (np.maximum(*lost) >= 5)
        if not lopsided.any():
            return ""
        names = listing([label_text(self.centers.values[j]) for j in np.flatnonzero(lopsided)])
        return (
            f"At {names}, nearly all of one outcome is lost and little of the other, so do not trust the "
            "result there."
        )


def _shares(table: Table, lost: Flags, first: Flags, second: Flags) -> tuple[list[float], float]:
    """The share lost in each of two groups, and the z of the first's excess."""
    sizes = np.array([table.count(first), table.count(second)])
    counts = np.array([table.count(lost & first), table.count(lost & second)])
    shares, pooled = divide(counts, sizes, 0.0), float(divide(counts.sum(), sizes.sum(), 0.0))
    spread = np.sqrt(pooled * (1 - pooled) * divide(1, sizes, np.inf).sum()) if 0 < pooled < 1 else np.inf
    return shares.tolist(), float((shares[0] - shares[1]) / spread)
