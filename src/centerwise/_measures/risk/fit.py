"""The public functions."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from centerwise._errors import InputError
from centerwise._inputs.cohort import Cohort, records_in_place
from centerwise._inputs.followup import FollowUp
from centerwise._inputs.sample import Rows
from centerwise._inputs.status import Outcome
from centerwise._measures.risk.chances import Binary, Followed
from centerwise._measures.risk.measure import FOLLOW_UP, RISK, WITHOUT_TIMES
from centerwise._measures.risk.method import FollowUpOptions, RiskOptions
from centerwise._measures.risk.models import Modelled, binary_model, competing, cox_models
from centerwise._measures.risk.panels import RiskPanel, Units, risk_groups, risk_panel
from centerwise._measures.risk.result import RiskRatios, RiskResult
from centerwise._measures.shared.base_study import BaseStudy
from centerwise._measures.shared.characteristics import characteristics
from centerwise._measures.shared.counts import patient_table
from centerwise._measures.shared.groups import Groups, read_groups
from centerwise._measures.shared.study import Study, open_study, refuse_several_rows
from centerwise._model import facts
from centerwise._runtime.arrays import Flags
from centerwise._runtime.messages import public_call
from centerwise._runtime.shards import Shards

LOST = Outcome(codes=(0,), causes=("lost to follow-up",), favorable=False)


def risk(
    cohort: Cohort,
    *,
    horizon: float | None = None,
    cause: Any = None,
    times: float | Sequence[float] | None = None,
    model: str = "stratified",
    test: str = "midp",
    by: str | None = None,
    min_size: int = 1,
    min_expected: float | None = None,
    min_completeness: float | None = None,
    level: float = 0.95,
    progress: bool | None = None,
) -> RiskResult:
    """Compare the share of each center's patients who had the event with the share that was expected.

    Args:
        cohort: The patients, one row each. Without a time, the outcome is binary.
        horizon: Follow-up is cut here. A binary outcome has none.
        cause: The cause to study, or a list to pool. Other causes compete with it.
        times: When to report, up to the horizon. The default is the horizon.
        model: "stratified" fits the coefficients within centers, and "pooled" without regard to them.
        test: "midp" takes the count's exact distribution, and "normal" is (O - E) / √V.
        by: A column, or "entry_year". `.groups` then has each center's groups, under one fit.
        min_size: Centers with fewer patients are not assessed.
        min_expected: Nor are those with fewer expected events.
        min_completeness: Nor are those where a smaller share of patients has a known outcome, such as 0.9.
        level: The confidence level of intervals and flags.
        progress: Whether to report on long work. By default it does in terminals and notebooks.

    Returns:
        A result with each center's observed, expected and adjusted risk, its ratio O/E and its flag.

    Examples:
        >>> import centerwise as cw
        >>> cohort = cw.simulate.waiting_list(3000, centers=10).cohort()
        >>> result = cw.risk(cohort, horizon=365)
        >>> result.centers.query("flag == 'worse'")["center"].tolist()
        ['Program 1', 'Program 10']
    """
    with public_call(progress):
        options = RiskOptions(
            horizon=horizon,
            cause=cause,
            times=times,
            model=model,
            test=test,
            by=by,
            min_size=min_size,
            min_expected=min_expected,
            min_completeness=min_completeness,
            level=level,
        )
        records = records_in_place(cohort)
        refuse_several_rows(records, "risk")
        outcome = records.causes.select(cause)
        study = open_study(records, horizon, [records.adjust], timed=False)
        if times is not None and not study.timed:
            raise InputError("The cohort has no time (time=..., --time), so there are no times to report at.")
        report_times = study.report_times(times) if study.timed else None
        groups, pooled = None if by is None else read_groups(study, by), model == "pooled"
        if report_times is None:
            found = binary_model(study, outcome, pooled, level)
        else:
            found = cox_models(study, [outcome, *competing(study, outcome)], report_times, pooled, level)
        ratios = _ratios(study, found, groups, report_times, options, outcome)
        if isinstance(study, Study) and not study.timed:
            # With times, a profile has this table from its diagnostics.
            ratios = replace(ratios, characteristics=characteristics(study.records))
        return RiskResult(
            study.context(
                RISK if study.timed else WITHOUT_TIMES, [outcome], options.recorded(times=report_times)
            ),
            ratios,
        )


def follow_up(
    cohort: Cohort,
    *,
    horizon: float,
    times: float | Sequence[float] | None = None,
    model: str = "stratified",
    test: str = "midp",
    by: str | None = None,
    min_size: int = 1,
    min_expected: float | None = None,
    level: float = 0.95,
    progress: bool | None = None,
) -> RiskResult:
    """Compare each center's loss to follow-up with what was expected for its patients.

    This is `risk` with the roles swapped: censoring before the horizon is the event, and any event censors.

    Args:
        cohort: The patients, one row each.
        horizon: Patients who are followed this long are not lost.
        times: When to report, up to the horizon. The default is the horizon.
        model: "stratified" fits the coefficients within centers, and "pooled" without regard to them.
        test: "midp" takes the count's exact distribution, and "normal" is (O - E) / √V.
        by: A column, or "entry_year". `.groups` then has each center's groups, under one fit.
        min_size: Centers with fewer patients are not assessed.
        min_expected: Nor are those with fewer expected losses.
        level: The confidence level of intervals and flags.
        progress: Whether to report on long work. By default it does in terminals and notebooks.

    Returns:
        A result like that of `risk`. A center that lost more patients than expected is flagged as worse.

    Examples:
        >>> import centerwise as cw
        >>> cohort = cw.simulate.waiting_list(3000, centers=10).cohort()
        >>> cw.follow_up(cohort, horizon=365).centers["flag"].value_counts().idxmax()
        'as expected'
    """
    with public_call(progress):
        options = FollowUpOptions(
            horizon=horizon,
            times=times,
            model=model,
            test=test,
            by=by,
            min_size=min_size,
            min_expected=min_expected,
            level=level,
        )
        records = records_in_place(cohort)
        refuse_several_rows(records, "follow_up")
        study = open_study(records, horizon, [records.adjust])
        if not anybody_lost(study):
            raise InputError(
                f"Nobody in {records.table.label} was lost to follow-up before the horizon of "
                f"{study.follow.horizon:g}, so there is nothing to compare."
            )
        study = study.recoded(_loss_as_event)
        report_times, groups = study.report_times(times), None if by is None else read_groups(study, by)
        found = cox_models(study, [LOST], report_times, model == "pooled", level)
        ratios = _ratios(study, found, groups, report_times, RiskOptions(**asdict(options)), LOST)
        # The measure's title names its outcome already.
        context = study.context(
            FOLLOW_UP, [LOST], options.recorded(times=report_times), {facts.OUTCOME: None}
        )
        return RiskResult(context, ratios)


def lost_to_follow_up(follow: FollowUp) -> Flags:
    lost: Flags = (follow.status == 0) & (follow.exit < follow.end)
    return lost


def anybody_lost(study: BaseStudy) -> bool:
    return any(study.followed().view(lost_to_follow_up).map(np.any))


def _loss_as_event(follow: FollowUp) -> FollowUp:
    """Status 0 is this measure's event, so those who reached the horizon must not keep it."""
    return replace(follow, status=np.where(lost_to_follow_up(follow), 0, 1))


def _ratios(
    study: BaseStudy,
    found: Modelled,
    groups: Groups | None,
    times: Sequence[float] | None,
    options: RiskOptions,
    outcome: Outcome,
) -> RiskRatios:
    def panels_of(units: Shards[Units]) -> list[RiskPanel]:
        every: Sequence[float | None] = [None] if times is None else times
        return [risk_panel(units, study.follow, time, options) for time in every]

    centers = found.patients.view(_centers, study.rows, study.followed())
    panels, by_group, patients = panels_of(centers), None, None
    if groups is not None:
        of_groups = panels_of(centers.view(Units.split, study.rows, groups.codes, len(groups.labels)))
        by_group = partial(risk_groups, study.centers, groups.labels, of_groups, outcome.favorable)
    if isinstance(study, Study):
        chances = panels[-1].chances.only()
        patients = partial(patient_table, study, chances.event, chances.seen)
    return RiskRatios(
        study.centers,
        panels,
        found.coefficients,
        outcome.favorable,
        groups=by_group,
        patients=patients,
        rows=study.rows,
        modelled=found.patients if study.timed else None,
        follow=study.follow,
    )


def _centers(patients: Binary | Followed, rows: Rows, follow: FollowUp) -> Units:
    everywhere = np.ones(rows.count, dtype=bool)
    return Units(patients, everywhere, follow.times[follow.exit], lost_to_follow_up(follow), rows.first)
