"""The checked patient table behind a Cohort, and the choice of rows for each analysis."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from centerwise._errors import InputError
from centerwise._inputs.covariates import Covariates
from centerwise._inputs.followup import TIE, check_overlap, read_times
from centerwise._inputs.formula import Formula, parse_formula
from centerwise._inputs.labels import label_text
from centerwise._inputs.sample import Sample
from centerwise._inputs.status import Causes, read_status
from centerwise._inputs.table import Table
from centerwise._runtime.arrays import Flags
from centerwise._runtime.messages import counted, listing, show_progress, warn
from centerwise._runtime.options import choice


@dataclass(frozen=True)
class Roles:
    """The arguments of a Cohort, other than its data."""

    center: str
    time: str
    event: str
    adjust: str | Sequence[str] | None
    causes: list[Any]
    censored: list[Any]
    favorable: list[Any]
    entry: str | None
    start: str | None
    id: str | None
    missing: str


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
        self.roles = roles
        core = [
            n
            for n in (roles.center, roles.time, roles.event, roles.start, roles.entry, roles.id)
            if n is not None
        ]
        self.table = table = Table(data, core)
        self.covariates = Covariates(table)
        self._samples: dict[tuple[frozenset[str], float | None], tuple[Sample, dict[str, Any]]] = {}
        problems = Problems()
        self.adjust = parse_formula(None, table)
        with problems.noted():
            self.adjust = self.formula(roles.adjust)
        show_progress(f"Reading {table.label}")
        first_batch = table.batches([name for name, _ in self.adjust.columns()])[:1]
        wanted = [name for name in (*core, *(n for batch in first_batch for n in batch)) if name in table]
        table.load(wanted, labels=[n for n in (roles.center, roles.event, roles.id) if n is not None])
        if wanted and not table.rows:
            raise InputError(f"{table.label} has a header but no rows.")
        for name in core:
            with problems.noted():
                table.position(name)
        self.ids = None
        with problems.noted():
            self.centers = table.centers(roles.center)
        with problems.noted():
            self.status, causes = read_status(table, roles.event, roles.causes, roles.censored, absent_ok)
            self.causes = Causes(causes, tuple(roles.favorable))
            self.causes.codes(roles.favorable, "favorable")
        with problems.noted():
            self.times = read_times(table, roles.time, roles.start, roles.entry)
            if roles.id is not None:
                self.ids = table.labels(roles.id)
                check_overlap(table, roles.id, self.ids.codes, self.times)
        self._missing_covariates([self.adjust], problems)
        problems.refuse_any()
        self._core_missing = self._find_core_missing()
        self.sample([self.adjust]).design(self.adjust)
        table.release()

    def formula(self, written: str | Sequence[str] | None, other: Table | None = None) -> Formula:
        """`other` is a second table whose columns the formula may use."""
        return parse_formula(written, self.table if other is None else _Either(self.table, other))

    def _find_core_missing(self) -> dict[str, Flags]:
        roles, times = self.roles, self.times
        masks = {roles.center: self.centers.missing, roles.event: self.status < 0}
        for name, values in (
            (roles.time, times.stop),
            (roles.start, times.start),
            (roles.entry, times.entry),
        ):
            if name is not None and values is not None:
                masks[name] = np.isnan(values)
        if roles.id is not None and self.ids is not None:
            masks[roles.id] = self.ids.missing
        return {name: mask for name, mask in masks.items() if mask.any()}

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

    def sample(self, formulas: Sequence[Formula], horizon: float | None = None) -> Sample:
        """The rows that are complete for these formulas and that enter before the horizon."""
        problems = Problems()
        masks = self._missing_covariates(formulas, problems)
        problems.refuse_any()
        masks = self._core_missing | ({} if self.roles.missing == "indicator" else masks)
        late = None
        if horizon is not None and self.times.start is not None:
            late = self.times.start >= horizon * (1 - TIE)
        key = (frozenset(masks), horizon if late is not None and late.any() else None)
        if key not in self._samples:
            dropped = np.zeros(self.table.rows, dtype=bool)
            for mask in masks.values():
                dropped |= mask
            account = self._account_for(masks, dropped, quiet=(key[0], None) in self._samples)
            if late is not None:
                dropped |= late
                if dropped.all():
                    raise InputError(f"No row starts before the horizon of {horizon:g}.")
            rows = np.flatnonzero(~dropped) if dropped.any() else None
            sample = Sample(self.covariates, rows, self.centers, self.times, self.status, self.ids)
            self._samples[key] = sample, account
        return self._samples[key][0]

    def _account_for(self, masks: dict[str, Flags], dropped: Flags, quiet: bool) -> dict[str, Any]:
        by_column = {name: int(mask.sum()) for name, mask in masks.items()}
        counts = self.centers[np.flatnonzero(dropped)].counts()
        worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        by_center = {label_text(self.centers.values[j]): int(counts[j]) for j in worst}
        total, label = int(dropped.sum()), self.table.label
        columns = listing([f"{name} ({count:,})" for name, count in by_column.items()], 12)
        if total and self.roles.missing == "error":
            raise InputError(
                f"{label} has missing values in {self.table.where(dropped)}; by column: {columns}. Fill "
                "them in, or use missing='drop' or 'indicator' (--missing)."
            )
        if total == len(dropped):
            raise InputError(f"{label} has no rows left: each lacks a value. Missing by column: {columns}.")
        if total and not quiet:
            centers = listing([f"{name} ({count:,})" for name, count in by_center.items()])
            warn(
                f"Dropped {total:,} of {counted(len(dropped), 'row')} of {label} for missing values. "
                f"By column: {columns}." + (f" By center: {centers}." if centers else "")
            )
        return {"dropped_rows": total, "dropped_by_column": by_column, "dropped_by_center": by_center}

    def describe(self, sample: Sample) -> dict[str, Any]:
        """The facts about the input that every result keeps."""
        account = next(account for known, account in self._samples.values() if known is sample)
        options = asdict(self.roles) | {"adjust": self.adjust.text or None}
        return {
            "cohort": {name: value for name, value in options.items() if value not in (None, [])},
            "source": self.table.label,
            "assumed": dict(self.table.source.assumed),
            "rows": len(sample),
            "patients": sample.patients,
            "centers": len(sample.labels),
            "time_unit": "days" if self.times.in_days else None,
            **account,
        }
