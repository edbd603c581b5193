"""The public function."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from centerwise._inference.flags import BETTER, WORSE
from centerwise._inputs.cohort import Cohort, records_of
from centerwise._inputs.formats.source import path_of
from centerwise._inputs.records import Records
from centerwise._measures.cusum.fitting import fit_or_apply, limits_for
from centerwise._measures.cusum.job import Job
from centerwise._measures.cusum.measure import CUSUM
from centerwise._measures.cusum.method import CUSUMOptions
from centerwise._measures.cusum.monitor import Monitor
from centerwise._measures.cusum.reference import Reference, Standard
from centerwise._measures.cusum.result import CUSUMResult
from centerwise._measures.cusum.weights import Weights
from centerwise._measures.shared.references import reference_of_kind
from centerwise._results.tables import coefficient_table
from centerwise._runtime.arrays import Ints
from centerwise._runtime.messages import public_call

_QUANTILES = [0, 0.25, 0.5, 0.75, 0.9, 0.99, 0.999, 1]


def cusum(
    cohort: Any,
    *,
    horizon: float | None = None,
    cause: Any = None,
    dependent: Any = None,
    dependent_adjust: str | Sequence[str] | None = None,
    dependent_strata: str | None = None,
    history: Any = None,
    history_time: str | None = None,
    max_weight: float | None = None,
    weighting: str = "center",
    limits_by: str = "removal_rate",
    ratio: float = 2,
    false_alarm: float = 0.08,
    begin: Any = None,
    end: Any = None,
    step: float | None = None,
    restart: float = 0.5,
    limit: float | Sequence[float] | None = None,
    run_length: float | None = None,
    match_case_mix: bool = False,
    resamples: int = 1000,
    reference: Reference | str | os.PathLike[str] | None = None,
    level: float = 0.95,
    seed: int = 0,
    progress: bool | None = None,
) -> CUSUMResult:
    """Chart each center's events against those expected, over calendar time, and signal when they part.

    Args:
        cohort: A `Cohort` with `entry`. With `reference` it may be just a path or a table.
        horizon: Events count up to this long after entry. Only a reference can stand in for it.
        cause: The cause to chart, or a list to pool.
        dependent: The causes, such as transplant, that remove patients according to their risk.
        dependent_adjust: Their model's covariates, from the cohort or the history. By default the cohort's.
        dependent_strata: A column whose values each get their own baseline in that model.
        history: A table or path with the cohort's id, a time and the changing values.
        history_time: Its time column. The default is the cohort's.
        max_weight: A cap on the weights. With `weighting="reference"` it is 50 unless given.
        weighting: "center" weighs each center's patients, as the paper does. "reference" weighs the
            population to each center's rate of removal instead, which finds a change sooner.
        limits_by: "removal_rate" fits each center's limits to its size and its rate of removal; "size" pools
            all centers. Without `dependent`, neither this nor `weighting` has any effect.
        ratio: The hazard ratio that the charts are tuned to detect.
        false_alarm: The chance, for each direction, that an average center signals between `begin` and `end`.
        begin: Where the charts start. The default is the first entry.
        end: Where they stop. The default is the last follow-up.
        step: The length of a time step; needed unless times are dates or whole numbers.
        restart: After a signal the chart goes on from this fraction of its limit.
        limit: Your own limit, or a pair for worse and better.
        run_length: Set limits by the mean time to a false alarm instead.
        match_case_mix: Resample each center's limits from patients like its own.
        resamples: Pseudo-centers of each size, for the limits.
        reference: A saved reference, to chart against without refitting.
        level: The confidence level of the coefficients.
        seed: The seed of the resampling.
        progress: Whether to report on long work. By default it does in terminals and notebooks.

    Returns:
        A result with each center's signals and flag, its charts in `.path()`, and the `.reference`.

    Examples:
        >>> import centerwise as cw
        >>> cohort = cw.simulate.waiting_list(3000, centers=10).cohort()
        >>> result = cw.cusum(cohort, horizon=365)
        >>> result.centers.query("flag == 'worse'")["center"].tolist()
        ['Program 1', 'Program 10']
    """
    with public_call(progress):
        options = CUSUMOptions(
            horizon=horizon,
            cause=cause,
            dependent=dependent,
            dependent_adjust=dependent_adjust,
            dependent_strata=dependent_strata,
            max_weight=max_weight,
            weighting=weighting,
            limits_by=limits_by,
            ratio=ratio,
            false_alarm=false_alarm,
            step=step,
            restart=restart,
            run_length=run_length,
            match_case_mix=bool(match_case_mix),
            resamples=resamples,
            seed=seed,
            history_time=history_time,
            begin=begin,
            limit=limit,
            level=level,
        )
        loaded = None if reference is None else reference_of_kind(reference, Reference)
        saved = None if loaded is None else loaded._standard
        if loaded is None:
            options.check_together()
        else:
            options = loaded._options_for(options)
        if loaded and not isinstance(cohort, Cohort):
            records = Records(cohort, loaded._roles, absent_ok=True)
        else:
            records = records_of(cohort)
        job = Job(records, options, history, saved)
        first, last = job.window(end)
        fitted = fit_or_apply(job, first, last)
        limits, stored = limits_for(job, fitted), job.stored_options(first)
        weights, mortality, removal_model = fitted.patients.weights, fitted.mortality, fitted.removal_model
        sides = (BETTER, WORSE) if job.outcome.favorable else (WORSE, BETTER)
        monitor = Monitor(
            sample=job.study.sample,
            patients=fitted.patients,
            clock=job.clock,
            begin=first,
            theta=float(np.log(options.ratio)),
            restart=float(options.restart),
            sides=sides,
            limits=limits,
            removal=fitted.removal,
            expectation=fitted.expectation,
            against_saved=saved is not None,
        )
        tables, traces = monitor.summaries()
        tables |= {
            "coefficients": mortality.coefficients(level),
            "dependent_coefficients": removal_model.coefficients(level)
            if removal_model
            else coefficient_table([], np.zeros(0), np.zeros(0), level),
            "weights": _weight_table(weights, job.course.last),
        }
        known = job.describe(tables["centers"], weights, first, last)
        recorded = options.recorded(
            **stored,
            end=None if end is None else job.clock.text(last),
            history=path_of(history),
            reference=path_of(reference),
        )
        context = job.study.context(CUSUM, [job.outcome], recorded, known)
        # Later months have later cut-offs.
        roles = replace(records.roles, adjust=mortality.formula, closing=None, period=None)
        standard = saved or Standard(
            roles=roles,
            options=stored,
            clock=job.clock,
            varying=job.varying,
            mortality=mortality,
            dependent=fitted.dependent,
            limits=limits,
            removal=fitted.removal.fitted if fitted.removal else None,
            by_rate=fitted.by_rate,
        )
        return CUSUMResult(context, tables, monitor, Reference(standard), traces)


def _weight_table(weights: Weights, last: Ints) -> pd.DataFrame:
    plain, stabilised = (np.quantile(weights.final(last, kind), _QUANTILES) for kind in (False, True))
    return pd.DataFrame({"quantile": _QUANTILES, "weight": plain, "stabilised": stabilised})
