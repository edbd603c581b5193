"""The history table: values that change during follow-up, with the last one carried forward."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs.calendar import EPOCHS, NAME_THE_EPOCH, days_in
from centerwise._inputs.covariates import Covariates
from centerwise._inputs.followup import TIE
from centerwise._inputs.labels import Labels, identity_key, label_text
from centerwise._inputs.moments import Moments, in_the_past, read_moments
from centerwise._inputs.records import Problems, Records
from centerwise._inputs.sample import Sample, TableRows
from centerwise._inputs.table import Table
from centerwise._inputs.times import checked_moments, since_entry
from centerwise._runtime.arrays import Flags, Floats, Ints, run_starts
from centerwise._runtime.messages import counted, listing


@dataclass(frozen=True)
class Spells:
    """Stretches of steps over which a patient's covariates are constant, by patient and then time.

    It serves as the columns of a design: each column is read from whichever table has it.
    """

    patient: Ints
    start: Ints
    fixed: TableRows
    varying: dict[str, TableRows]

    @property
    def center(self) -> Ints:
        return self.fixed.center

    @property
    def in_memory(self) -> bool:
        return self.fixed.in_memory

    def _rows(self, name: str) -> TableRows:
        return self.varying.get(name, self.fixed)

    def prefetch(self, names: list[str]) -> None:
        self.fixed.prefetch([name for name in names if name not in self.varying])

    def is_categorical(self, name: str) -> bool:
        return self._rows(name).is_categorical(name)

    def has_missing(self, name: str) -> bool:
        return self._rows(name).has_missing(name)

    def numbers(self, name: str) -> Floats:
        return self._rows(name).numbers(name)

    def levels(self, name: str, declared: bool) -> Labels:
        return self._rows(name).levels(name, declared)

    def where(self, bad: Flags) -> str:
        return f"the follow-up of the patients in {self.fixed.where(bad)}"


def spells(
    records: Records, sample: Sample, patient: Ints, start: Ints, varying: dict[str, TableRows]
) -> Spells:
    rows = sample.sorted(np.arange(records.table.rows))[patient]
    return Spells(patient, start, TableRows(records.covariates, rows, sample.center[patient]), varying)


class History:
    def __init__(self, data: object, records: Records, time: str | None) -> None:
        if records.roles.id is None or records.ids is None:
            raise InputError("A history table needs the patient key: give the Cohort an id column (--id).")
        self.records, self.ids, self.key, self.time = (
            records,
            records.ids,
            records.roles.id,
            time or records.roles.times[0],
        )
        self.table = Table(data, (self.key, self.time))
        self.table.declare_missing(records.missing_codes, exempt=[self.key, self.time])
        if self.table.source.file is None:
            self.table.label = "the history table"
        if self.time not in self.table and time is None:
            raise InputError(
                f"{self.table.label} has no column {self.time!r}. Name its time column with history_time "
                "(--history-time)."
            )

    def holds(self, name: str) -> bool:
        return name in self.table and self.table.position(name) != self.table.position(self.key)

    def read(
        self, sample: Sample, uses: Sequence[tuple[str, bool]], last: Ints, round_up: Callable[[Floats], Ints]
    ) -> Spells:
        """A value recorded at step s is in force from s + 1; step 0 takes the record at or before 0."""
        table, problems = self.table, Problems()
        table.load([self.key, self.time, *(name for name, _ in uses)], labels=[self.key])
        if not table.rows:
            raise InputError(f"{table.label} has a header but no rows.")
        patient = self._patients(sample, problems)
        time = self._times(sample, patient, problems)
        rows = np.flatnonzero((patient >= 0) & ~np.isnan(time))
        rows = rows[np.lexsort((time[rows], patient[rows]))]
        patient, time, covariates = patient[rows], time[rows], Covariates(table)
        steps = round_up(time)
        start = np.where(steps > 0, steps + 1, 0)
        kept = np.flatnonzero(np.roll(run_starts(patient) | run_starts(start), -1) & (start <= last[patient]))
        opening = kept[start[kept] == 0]
        moment = np.cumsum(
            run_starts(patient) | (np.diff(time, prepend=0) > TIE * np.abs(time).max(initial=0))
        )
        varying = {}
        for name, declared in uses:
            values, missing = covariates.values(name, declared), covariates.missing(name, declared)
            present = np.arange(len(rows)) if missing is None else np.flatnonzero(~missing[rows])
            cells = (values.codes if isinstance(values, Labels) else values)[rows[present]]
            clash = ~run_starts(moment[present]) & run_starts(cells)
            self._note(
                problems,
                sample,
                patient[present[clash]],
                f"has two values of {name!r} at one time",
                "Keep one.",
            )
            latest = np.full(len(rows), -1)
            latest[present] = present
            latest = np.maximum.accumulate(latest)
            ready = opening[(latest[opening] >= 0) & (patient[latest[opening]] == patient[opening])]
            lacking = np.setdiff1d(np.arange(len(sample)), patient[ready], assume_unique=True)
            self._note(
                problems,
                sample,
                lacking,
                f"has no value of {name!r} at entry",
                "Add a record at time 0 or before.",
            )
            varying[name] = TableRows(covariates, rows[latest[kept]], sample.center[patient[kept]])
        problems.refuse_any()
        return spells(self.records, sample, patient[kept], start[kept], varying)

    def _patients(self, sample: Sample, problems: Problems) -> Ints:
        """Each record's row of the sample; -1 where the patient was left out of the analysis."""
        labels = self.table.labels(self.key)
        exact = {value: code for code, value in enumerate(self.ids.values)}
        codes = [exact.get(value, -1) for value in labels.values]
        if -1 in codes:
            loose = {identity_key(value): code for value, code in exact.items()}
            codes = [
                c if c >= 0 else loose.get(identity_key(v), -1)
                for v, c in zip(labels.values, codes, strict=True)
            ]
        excluded = set(map(identity_key, self.records.excluded_ids))
        absent = [value for value, code in zip(labels.values, codes, strict=True) if code < 0]
        if unknown := [label_text(value) for value in absent if identity_key(value) not in excluded]:
            problems.messages.append(
                f"{self.table.label} has records for {counted(len(unknown), 'patient')} not in "
                f"{self.records.table.label}: ids {listing(unknown, 10)}. Remove them, or correct the ids."
            )
        if labels.missing.any():
            with problems.noted():
                self.table.refuse(
                    self.key, "is missing", labels.missing, None, "Correct or remove those records."
                )
        row = np.full(len(self.ids.values) + 1, -1)
        row[sample.sorted(self.ids).codes] = np.arange(len(sample))
        result: Ints = row[np.array([*codes, -1])[labels.codes]]
        return result

    def _times(self, sample: Sample, patient: Ints, problems: Problems) -> Floats:
        table, calendar, epoch = self.table, self.records.course.calendar, self.records.roles.epoch
        assert calendar is not None
        (read,) = read_moments(table, [self.time])
        if (bad := ~np.isfinite(read.values)).any():
            with problems.noted():
                table.refuse(
                    self.time, "is missing or infinite", bad, None, "Correct or remove those records."
                )
            read = Moments(np.where(bad, np.nan, read.values), read.dated)
        if calendar.dated and not read.dated and np.nanmin(read.values, initial=np.inf) > 10_000:
            if epoch is None:
                raise InputError(f"{table.label}: column {self.time!r} holds day numbers. {NAME_THE_EPOCH}")
            read = Moments(read.values + EPOCHS[epoch], True)
        time = in_the_past(table, self.time, checked_moments(table, self.time, read)).values
        if isinstance(table.raw(self.time).dtype, pl.Duration):
            return time / days_in(calendar.unit) - calendar.landmark
        if not read.dated:
            table.point_out_codes(self.time, time)
            return time - calendar.landmark
        if not calendar.dated:
            raise InputError(
                f"{table.label}: column {self.time!r} holds dates, so the cohort's entry must too."
            )
        return (
            since_entry(time, sample.sorted(calendar.entry)[patient]) / calendar.scale() - calendar.landmark
        )

    def _note(self, problems: Problems, sample: Sample, patients: Ints, problem: str, fix: str) -> None:
        if len(patients):
            ids = [
                label_text(self.ids.values[code])
                for code in np.unique(sample.sorted(self.ids).codes[patients])
            ]
            whom = f"{counted(len(ids), 'patient')}: ids {listing(ids, 10)}"
            problems.messages.append(f"{self.table.label} {problem} for {whom}. {fix}")
