"""The public Cohort."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

from centerwise._errors import InputError
from centerwise._inputs.records import Records, Roles
from centerwise._runtime.messages import counted, listing, public_call
from centerwise._runtime.options import as_list


class Cohort:
    """Patients, their centers and their follow-up, checked once for every method.

    Args:
        data: A path, a `File`, or a pandas, polars or Arrow table.
        center: The column that names each row's center.
        time: Length of follow-up; or the exit date, when `entry` is a date.
        event: The status column.
        adjust: Risk factors, as a formula or a list of columns.
        causes: The status values that are events. Not needed for 0/1, true/false or yes/no.
        censored: The status values that are censoring, when there are several.
        favorable: Causes that are good news, such as transplant.
        entry: Calendar entry, a date or a number.
        start: Late entry, on the follow-up scale.
        id: The patient key, for several rows each or for a history table.
        missing: "drop" incomplete rows, raise an "error", or add an "indicator" term.
    """

    def __init__(
        self,
        data: Any,
        *,
        center: str,
        time: str,
        event: str,
        adjust: str | Sequence[str] | None = None,
        causes: Any = None,
        censored: Any = None,
        favorable: Any = None,
        entry: str | None = None,
        start: str | None = None,
        id: str | None = None,
        missing: str = "drop",
    ) -> None:
        entry, start, id = (None if name is None else str(name) for name in (entry, start, id))
        lists = as_list(causes), as_list(censored), as_list(favorable)
        roles = Roles(str(center), str(time), str(event), adjust, *lists, entry, start, id, missing)
        with public_call():
            self._records = Records(data, roles)

    @property
    def causes(self) -> list[Any]:
        return list(self._records.causes.values)

    @property
    def info(self) -> dict[str, Any]:
        """Counts of patients, centers and dropped rows, and what was assumed about the file."""
        return deepcopy(self._records.describe(self._records.sample([self._records.adjust])))

    def __repr__(self) -> str:
        info = self.info
        patients, centers = counted(info["patients"], "patient"), counted(info["centers"], "center")
        return f"<Cohort: {patients} in {centers}; causes: {listing(self.causes)}>"


def records_of(cohort: Cohort) -> Records:
    if not isinstance(cohort, Cohort):
        raise InputError(
            f"Expected a cw.Cohort, not {type(cohort).__name__}. Build one with cw.Cohort(data, ...)."
        )
    return cohort._records


def cohort_of(records: Records) -> Cohort:
    cohort = Cohort.__new__(Cohort)
    cohort._records = records
    return cohort
