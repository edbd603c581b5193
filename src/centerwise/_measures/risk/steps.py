"""How the two measures run in a profile."""

from typing import Any

from centerwise._inputs.cohort import Cohort, records_in_place
from centerwise._measures.risk.fit import anybody_lost, follow_up, risk
from centerwise._measures.shared.study import open_study
from centerwise._results.base import Result


def risk_step(cohort: Cohort, by: str | None = None, **settings: Any) -> dict[str, Result]:
    # A risk belongs to a patient, and cannot be split among the calendar years that they lived through.
    if by == "calendar_year" and by not in records_in_place(cohort).table:
        by = "entry_year"
    return {"": risk(cohort, by=by, **settings)}


def follow_up_step(cohort: Cohort, horizon: float, **settings: Any) -> dict[str, Result]:
    """Complete follow-up is no cause for a warning, and leaves nothing to report."""
    records = records_in_place(cohort)
    if not anybody_lost(open_study(records, horizon, [records.adjust])):
        return {}
    return {"": follow_up(cohort, horizon=horizon, **settings)}
