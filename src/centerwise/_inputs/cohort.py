"""The public Cohort."""

from collections.abc import Sequence
from copy import deepcopy
from numbers import Real
from typing import Any

from centerwise._errors import InputError
from centerwise._inputs.missing_codes import ANY_COLUMN, codes_by_column
from centerwise._inputs.records import Records
from centerwise._inputs.roles import Roles, column_names
from centerwise._inputs.sharded.opening import open_records
from centerwise._inputs.sharded.records import ShardedRecords
from centerwise._runtime.messages import counted, listing, public_call
from centerwise._runtime.options import as_list


class Cohort:
    """Patients, their centers and their follow-up, checked once for every method.

    Args:
        data: A path, a `File`, a folder of Parquet files, or a pandas, polars, Arrow or Dask table.
        center: The column that names each row's center.
        time: Length of follow-up; or the exit date, when `entry` is a date. With a list of event columns,
            one column or one for each. Without it the outcome is yes or no.
        event: The status column, or a list with a 0/1 column for each cause. The earliest event counts.
        adjust: Risk factors, as a formula or a list of columns.
        causes: The status values that are events. Not needed for 0/1, true/false or yes/no.
        censored: The status values that are censoring, when there are several. "" is a blank.
        favorable: Causes that are good news, such as transplant.
        entry: Calendar entry, a date or a number.
        start: Late entry, on the follow-up scale.
        id: The patient key, for several rows each or for a history table.
        missing: "drop" incomplete rows, raise an "error", or add an "indicator" term.
        where: The rows to keep, such as "age >= 18 and sex == 'F'". It is never run as code.
        missing_codes: Values that mean unknown, by column: {"renal": [99]}. A plain list applies to the
            status and the covariates.
        closing: The data's cut-off. Later exits are censored there, and so are empty ones without an event.
        time_unit: The unit of lengths, such as "months". Where they meet dates, they are converted.
        epoch: Whose day numbers the dates are, if they lost their format: "excel", "sas", "stata" or "r".
        period: Two calendar dates. Only time at risk between them counts, both included.
        landmark: Keep patients still followed and free of events after this time, and restart their clock
            there.

    Examples:
        >>> import centerwise as cw
        >>> patients = cw.simulate.waiting_list(3000, centers=10).data
        >>> cw.Cohort(
        ...     patients,
        ...     center="center",
        ...     time="time",
        ...     event="status",
        ...     causes=["died", "transplant"],
        ...     favorable=["transplant"],
        ...     adjust="age + diabetes",
        ... )
        <Cohort: 3,000 patients in 10 centers; causes: died, transplant>
    """

    def __init__(
        self,
        data: Any,
        *,
        center: str,
        time: str | Sequence[str] | None = None,
        event: str | Sequence[str],
        adjust: str | Sequence[str] | None = None,
        causes: Any = None,
        censored: Any = None,
        favorable: Any = None,
        entry: str | None = None,
        start: str | None = None,
        id: str | None = None,
        missing: str = "drop",
        where: str | None = None,
        missing_codes: Any = None,
        closing: Any = None,
        time_unit: str | None = None,
        epoch: str | None = None,
        period: Sequence[Any] | None = None,
        landmark: float | None = None,
    ) -> None:
        codes = codes_by_column(missing_codes)
        roles = Roles(
            center=str(center),
            time=None if time is None else column_names(time),
            event=column_names(event),
            adjust=adjust,
            causes=as_list(causes),
            censored=as_list(censored),
            favorable=as_list(favorable),
            entry=_text(entry),
            start=_text(start),
            id=_text(id),
            missing=missing,
            where=where,
            missing_codes=codes[ANY_COLUMN] if list(codes) == [ANY_COLUMN] else codes or None,
            closing=_moment(closing),
            period=None if period is None else [_moment(end) for end in as_list(period)],
            landmark=landmark,
            time_unit=_text(time_unit),
            epoch=epoch.casefold() if isinstance(epoch, str) else epoch,
        )
        with public_call():
            self._records = open_records(data, roles)

    @property
    def causes(self) -> list[Any]:
        """The status values that are events. Without `cause`, a measure takes the unfavorable one."""
        return list(self._records.causes.values)

    @property
    def info(self) -> dict[str, Any]:
        """Counts of patients, centers and dropped rows, and what was assumed about the file."""
        records: Any = self._records
        return deepcopy(dict(records.describe(records.sample([records.adjust]))))

    def __repr__(self) -> str:
        info = self.info
        patients, centers = counted(info["patients"], "patient"), counted(info["centers"], "center")
        return f"<Cohort: {patients} in {centers}; causes: {listing(self.causes)}>"


def _moment(value: object) -> float | str | None:
    """A date or a number, as JSON can keep it."""
    if value is None or isinstance(value, Real):
        return value if value is None else float(value)
    return str(value).removesuffix(" 00:00:00")


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def records_of(cohort: Cohort) -> Records:
    """The cohort in this machine's memory. One that is on a cluster is fetched, if it fits."""
    records = records_in_place(cohort)
    return records if isinstance(records, Records) else records.on_client()


def records_in_place(cohort: Cohort) -> Records | ShardedRecords:
    """The cohort where it is, for code that can also work on shards."""
    if not isinstance(cohort, Cohort):
        raise InputError(
            f"Expected a cw.Cohort, not {type(cohort).__name__}. Build one with cw.Cohort(data, ...)."
        )
    return cohort._records


def cohort_of(records: Records | ShardedRecords) -> Cohort:
    cohort = Cohort.__new__(Cohort)
    cohort._records = records
    return cohort


def in_memory(cohort: Cohort) -> Cohort:
    """For work that needs the patients' rows afterwards, such as resampling."""
    return cohort_of(records_of(cohort))
