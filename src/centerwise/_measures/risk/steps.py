"""How the two measures run in a profile."""

from typing import Any

from centerwise._inputs.cohort import Cohort, records_in_place, records_of
from centerwise._measures.risk.fit import follow_up, lost_to_follow_up, risk
from centerwise._measures.shared.study import Study
from centerwise._results.base import Result


def risk_step(cohort: Cohort, by: str | None = None, **settings: Any) -> dict[str, Result]:
    # A risk belongs to a patient, and cannot be split among the calendar years that they lived through.
    if by == "calendar_year" and by not in records_in_place(cohort).table:
        by = "entry_year"
    return {"": risk(cohort, by=by, **settings)}


def follow_up_step(cohort: Cohort, horizon: float, **settings: Any) -> dict[str, Result]:
    """Complete follow-up is no cause for a warning, and leaves nothing to report."""
    records = records_of(cohort)
    if not lost_to_follow_up(Study.open(records, horizon, [records.adjust]).follow).any():
        return {}
    return {"": follow_up(cohort, horizon=horizon, **settings)}
