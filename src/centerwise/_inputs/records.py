"""The checked patient table behind a Cohort, and the choice of rows for each analysis."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from centerwise._errors import InputError
from centerwise._inputs.attrition import Attrition
from centerwise._inputs.calendar import EPOCHS
from centerwise._inputs.course import join, read_statuses
from centerwise._inputs.covariates import Covariates
from centerwise._inputs.followup import check_overlap
from centerwise._inputs.formula import Formula, parse_formula
from centerwise._inputs.labels import Labels, label_text
from centerwise._inputs.missing_codes import ANY_COLUMN, codes_by_column
from centerwise._inputs.roles import Roles
from centerwise._inputs.sample import Sample
from centerwise._inputs.status import Causes
from centerwise._inputs.table import Table
from centerwise._inputs.times import read_time_columns
from centerwise._inputs.where import rows_where
from centerwise._inputs.windows import after_landmark, within_period
from centerwise._runtime.arrays import Flags, Floats, Ints
from centerwise._runtime.messages import show_progress, warn
from centerwise._runtime.options import choice


class Problems:
    """Collect refusals, so that one run reports all of them."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    @contextmanager
    def noted(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.messages.append(str(error))

    def refuse_any(self) -> None:
        messages = list(dict.fromkeys(self.messages))
        if len(messages) == 1:
            raise InputError(messages[0])
        if messages:
            shown = "".join(f"\n  {k + 1}. {text}" for k, text in enumerate(messages[:20]))
            raise InputError(f"There are {len(messages)} problems:{shown}")


@dataclass(frozen=True)
class _Either:
    first: Table
    second: Table

    def __contains__(self, name: object) -> bool:
        return name in self.first or name in self.second


class Records:
    def __init__(self, data: object, roles: Roles, absent_ok: bool = False) -> None:
        """`absent_ok` lets a named cause be absent, as it may be from one month's data."""
        choice("missing", roles.missing, ("drop", "error", "indicator"))
        choice("epoch", roles.epoch, (None, *EPOCHS))
        wanted = [part for name in roles.columns for part in {name, *name.split(",")}]
        self.table = table = data if isinstance(data, Table) else Table(data, wanted)
        self.roles = roles = roles.with_lists(table)
        self.covariates, self._absent_ok = Covariates(table), absent_ok
        self.missing_codes = codes_by_column(roles.missing_codes)
        self._declare_codes()
        problems = Problems()
        self.adjust = parse_formula(None, table)
        with problems.noted():
            self.adjust = self.formula(roles.adjust)
        show_progress(f"Reading {table.label}")
        first_batch = table.batches([name for name, _ in self.adjust.columns()])[:1]
        wanted = [
            name for name in (*roles.columns, *(n for batch in first_batch for n in batch)) if name in table
        ]
        table.load(wanted, labels=[n for n in (roles.center, *roles.events, roles.id) if n is not None])
        if wanted and not table.rows:
            raise InputError(f"{table.label} has a header but no rows.")
        for name in roles.columns:
            with problems.noted():
                table.position(name)
        self.excluded_ids: list[Any] = []
        if roles.where is not None:
            self._keep_rows()
        self._read(problems)

    def _declare_codes(self) -> None:
        roles, table = self.roles, self.table
        for name in self.missing_codes:
            if name != ANY_COLUMN and name not in table:
                if roles.id is None:
                    table.position(name)
                warn(
                    f"{table.label} has no column {name!r}, so its missing codes can serve only a history "
                    "table."
                )
        table.declare_missing(self.missing_codes, exempt=set(roles.columns) - set(roles.events))

    def _keep_rows(self) -> None:
        kept, key = rows_where(self.table, self.roles.where), self.roles.id
        if key is not None and key in self.table:
            self.excluded_ids = self.table.labels(key)[np.flatnonzero(~kept)].used().values
        self.table.keep(kept)

    def _read(self, problems: Problems) -> None:
        roles, table, statuses, times = self.roles, self.table, None, None
        self._samples: dict[tuple[frozenset[str], float | None], tuple[Sample, dict[str, Any]]] = {}
        self.ids = None
        with problems.noted():
            self.centers = self._read_centers()
        with problems.noted():
            statuses, causes = self._read_statuses()
            self.causes = Causes(causes, tuple(roles.favorable))
            self.causes.codes(roles.favorable, "favorable")
        with problems.noted():
            times = read_time_columns(table, roles)
        if statuses is not None and times is not None:
            with problems.noted():
                self.course = join(table, roles, statuses, times)
                if roles.id is not None:
                    self.ids = table.labels(roles.id)
                    patient = np.where(self.course.outside, -1, self.ids.codes)
                    check_overlap(table, roles.id, patient, self.course.start, self.course.stop)
                if roles.landmark is not None:
                    self.course = after_landmark(
                        self.course,
                        roles.landmark,
                        None if self._several is None else self._several.codes,
                        table.whole,
                    )
                if roles.period is not None:
                    self.course = within_period(self.course, roles.period, table.whole)
        self._missing_covariates([self.adjust], problems)
        problems.refuse_any()
        masks = {roles.center: self.centers.missing, **self.course.missing}
        if roles.id is not None and self.ids is not None:
            masks[roles.id] = self.ids.missing
        self._core_missing = {name: mask for name, mask in masks.items() if mask.any()}
        if table.whole:
            self.sample([self.adjust]).design(self.adjust)
            table.release()

    def _read_centers(self) -> Labels:
        return self.table.centers(self.roles.center)

    def _read_statuses(self) -> tuple[list[Ints], tuple[Any, ...]]:
        return read_statuses(self.table, self.roles, self._absent_ok)

    @property
    def center_labels(self) -> list[Any]:
        return self.centers.values

    @property
    def unit(self) -> str | None:
        return self.course.unit

    @property
    def late_entry(self) -> bool:
        return self.course.start is not None

    @property
    def has_years(self) -> bool:
        return self.course.calendar is not None and self.course.calendar.has_years

    @property
    def _several(self) -> Labels | None:
        """Whose each row is, where a patient can have several."""
        return None if self.roles.start is None else self.ids

    def in_unit(self, unit: str) -> "Records":
        """The same rows, with lengths of time in this unit."""
        if self.roles.time_unit not in (None, unit):
            raise InputError(
                f"time_unit is {unit!r} here, but the cohort has {self.roles.time_unit!r}. Give one."
            )
        changed, calendar = copy(self), self.course.calendar
        changed.roles = replace(self.roles, time_unit=unit)
        if self.course.unit == unit or (
            self.course.unit is None and not (self.roles.closing or self.roles.period)
        ):
            calendar = calendar and replace(calendar, unit=unit, doubtful_days=False)
            changed.course = replace(self.course, unit=unit, calendar=calendar)
        else:
            changed._read(Problems())
        return changed

    def formula(self, written: str | Sequence[str] | None, other: Table | None = None) -> Formula:
        """`other` is a second table whose columns the formula may use."""
        return parse_formula(written, self.table if other is None else _Either(self.table, other))

    def _missing_covariates(self, formulas: Sequence[Formula], problems: Problems) -> dict[str, Flags]:
        uses = list(dict.fromkeys(use for formula in formulas for use in formula.columns()))
        masks = {}
        for batch in self.table.batches([name for name, _ in uses]):
            self.table.load(
                [name for name in batch if name in self.table and not self.covariates.checked(name)]
            )
            for name, categorical in (use for use in uses if use[0] in batch):
                with problems.noted():
                    if (mask := self.covariates.missing(name, categorical)) is not None:
                        masks[name] = mask
        return masks

    def missing_rows(self, formulas: Sequence[Formula]) -> dict[str, Flags]:
        """By column, the rows inside the window that cannot be used with these formulas."""
        problems = Problems()
        masks = self._missing_covariates(formulas, problems)
        problems.refuse_any()
        masks = self._core_missing | ({} if self.roles.missing == "indicator" else masks)
        outside = self.course.outside
        if outside.any():
            masks = {name: inside for name, mask in masks.items() if (inside := mask & ~outside).any()}
        return masks

    def sample(self, formulas: Sequence[Formula], horizon: float | None = None) -> Sample:
        """The rows that are complete for these formulas and that enter before the horizon."""
        masks, course, late = self.missing_rows(formulas), self.course, None
        if horizon and course.start is not None:
            late = course.start >= horizon * (1 - course.tie)
        key = (frozenset(masks), horizon if late is not None and late.any() else None)
        if key not in self._samples:
            dropped = np.zeros(self.table.rows, dtype=bool)
            for mask in masks.values():
                dropped |= mask
            attrition = Attrition(self.table, self.roles, self.centers, self.causes, course, masks, dropped)
            account = attrition.account(quiet=(key[0], None) in self._samples)
            dropped |= course.outside
            if late is not None:
                dropped |= late
                if dropped.all():
                    raise InputError(f"No row starts before the horizon of {horizon:g}.")
            rows = np.flatnonzero(~dropped) if dropped.any() else None
            self._samples[key] = Sample(self.covariates, rows, self.centers, course, self._several), account
        return self._samples[key][0]

    def file_labels(self) -> dict[str, str]:
        return labels_in_file(self.table, self.roles, self.adjust)

    def _entry_dates(self, sample: Sample) -> list[str] | None:
        calendar = self.course.calendar
        if calendar is None or not calendar.has_years:
            return None
        return first_and_last_month(sample.columns.pick(calendar.entry))

    def describe(self, sample: Sample) -> dict[str, Any]:
        """The facts about the input that every result keeps."""
        account = next(account for known, account in self._samples.values() if known is sample)
        options = asdict(self.roles) | {"adjust": self.adjust.text or None}
        read, incomplete = self.table.rows + self.table.excluded, account["dropped_rows"]
        return {
            "cohort": {name: value for name, value in options.items() if value not in (None, [])},
            "source": self.table.label,
            "assumed": dict(self.table.source.assumed),
            "rows": len(sample),
            "patients": sample.patients,
            "centers": len(sample.labels),
            "time_unit": self.course.unit,
            "entered": self._entry_dates(sample),
            "excluded_rows": self.table.excluded + int(self.course.outside.sum()),
            "row_counts": {
                "read": read,
                "filtered": read - incomplete - len(sample),
                "incomplete": incomplete,
                "analysed": len(sample),
            },
            **account,
        }


def first_and_last_month(days: Floats) -> list[str]:
    """A day would be one patient's."""
    return [str(np.datetime64(int(np.floor(day)), "D"))[:7] for day in (days.min(), days.max())]


def labels_in_file(table: Table, roles: Roles, adjust: Formula) -> dict[str, str]:
    """The file's own names for the covariates and the status, and for their values as COLUMN[VALUE]."""
    source, found = table.source, {}
    for name in [*(name for name, _ in adjust.columns()), *roles.events]:
        position = table.position(name)
        if source.column_labels.get(position):
            found[name] = source.column_labels[position]
        found |= {
            f"{name}[{label_text(value)}]": words
            for value, words in source.value_labels.get(position, {}).items()
        }
    return found
