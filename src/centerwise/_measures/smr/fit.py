"""The public function."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from centerwise._inference.bootstrap import RatioOfSums
from centerwise._inference.tests import Dispersion, ExactPoisson, MidPoisson, NegativeBinomial, Score, Test
from centerwise._inputs.cohort import Cohort, records_in_place, records_of
from centerwise._inputs.formats.source import path_of
from centerwise._inputs.records import Records
from centerwise._measures.shared.counts import patient_table
from centerwise._measures.shared.groups import group_table
from centerwise._measures.shared.rates import rate_facts
from centerwise._measures.shared.recurrence import Pairs, count_pairs, dispersion
from centerwise._measures.shared.references import reference_of_kind
from centerwise._measures.shared.study import Study
from centerwise._measures.smr.measure import OF_RECURRENT_EVENTS, SMR
from centerwise._measures.smr.method import SMROptions
from centerwise._measures.smr.reference import Reference, Standard
from centerwise._measures.smr.result import SMRResult
from centerwise._measures.smr.standard import Expectation, Exposed, apply_standard, fit_standard
from centerwise._measures.smr.tally import CalendarYears, Pieces, Tally, by_group, tally, whole_rows
from centerwise._results.ratios import Panel, Ratios
from centerwise._results.tables import Notes
from centerwise._runtime.arrays import Flags, Floats, divide
from centerwise._runtime.messages import public_call
from centerwise._runtime.shards import Shards

# With fewer expected events, z is too coarse for the grouped empirical null.
_LEAST_EXPECTED = 3


def smr(
    cohort: Any,
    *,
    horizon: float | None = None,
    cause: Any = None,
    times: float | Sequence[float] | None = None,
    test: str = "midp",
    stage2: str | Sequence[str] | None = None,
    model: str = "stratified",
    by: str | None = None,
    ties: str = "breslow",
    recurrent: str = "overdispersed",
    min_size: int = 1,
    min_expected: float | None = None,
    reference: Reference | str | os.PathLike[str] | None = None,
    level: float = 0.95,
    progress: bool | None = None,
) -> SMRResult:
    """Compare each center's events with those expected if it had the population's hazard.

    Args:
        cohort: A `Cohort`. With `reference` it may be just a path or a table.
        horizon: Follow-up is cut here. Only a reference can stand in for it.
        cause: The cause to study, or a list to pool. Other causes censor.
        times: When to report, up to the horizon. The default is the horizon.
        test: "midp" or "exact" (Poisson), or "score".
        stage2: Covariates for a second, unstratified fit. They may be constant within centers.
        model: "stratified" fits the coefficients within centers, and "pooled" without regard to them.
        by: A column, "entry_year" or "calendar_year". `.groups` then splits each center's counts, under one
            fit.
        ties: "breslow" or "efron".
        recurrent: Where patients have several events, "overdispersed" allows for their own rates to
            differ. "poisson" does not, and flags too many centers.
        min_size: Centers with fewer patients are not assessed.
        min_expected: Nor are those with fewer expected events.
        reference: A saved reference, whose model and baseline are used without fitting. One center is enough.
        level: The confidence level of intervals and flags.
        progress: Whether to report on long work. By default it does in terminals and notebooks.

    Returns:
        A result with each center's observed and expected events, their ratio and its flag.

    Examples:
        >>> import centerwise as cw
        >>> cohort = cw.simulate.waiting_list(3000, centers=10).cohort()
        >>> result = cw.smr(cohort, horizon=365)
        >>> result.centers.query("flag == 'worse'")["center"].tolist()
        ['Program 1', 'Program 10']
    """
    with public_call(progress):
        options = SMROptions(
            horizon=horizon,
            cause=cause,
            test=test,
            stage2=stage2,
            model=model,
            by=by,
            ties=ties,
            recurrent=recurrent,
            min_size=min_size,
            min_expected=min_expected,
            level=level,
        )
        if reference is None:
            records = records_in_place(cohort) if _suits_shards(options) else records_of(cohort)
            second = records.formula(stage2)
            found = fit_standard(records, second, options)
            options = replace(options, stage2=second.text or None)
        else:
            saved = reference_of_kind(reference, Reference)
            records = (
                records_of(cohort)
                if isinstance(cohort, Cohort)
                else Records(cohort, saved._roles, absent_ok=True)
            )
            found = apply_standard(records, saved._standard, options)
        study, report_times = found.study, found.study.report_times(times)
        rows = [found.rows.view(whole_rows, found.standard, time) for time in report_times]
        repeats = found.repeats
        panels = [
            _centers(found, pieces, time, options) for pieces, time in zip(rows, report_times, strict=True)
        ]
        ratios = Ratios(
            study.centers,
            panels,
            found.standard.coefficients(options.level),
            found.outcome.favorable,
            groups=None if by is None else _groups(found, rows, panels, options),
            patients=partial(_patients, study, found, report_times[-1]) if isinstance(study, Study) else None,
        )
        spread = panels[-1].dispersion
        recorded = options.recorded(
            times=report_times, reference=path_of(reference) or (reference and "given")
        )
        known = rate_facts(found.standard.loglik, repeats, spread)
        context = study.context(OF_RECURRENT_EVENTS if repeats else SMR, [found.outcome], recorded, known)
        standard = replace(found.standard, rate_variance=None if spread is None else spread.rate_variance)
        return SMRResult(context, replace(ratios, reference=Reference(standard)))


def _suits_shards(options: SMROptions) -> bool:
    # Efron's rule has a term for each event, which risk sets that span shards cannot share.
    spanning = options.stage2 is not None or options.model == "pooled"
    return options.by != "calendar_year" and not (spanning and options.ties == "efron")


def _by_row(found: Expectation, time: float) -> RatioOfSums:
    """Worked out again on demand, so that a result does not hold an array for each time."""
    rows = found.rows.only()
    pieces = whole_rows(rows, found.standard, time)
    return RatioOfSums(1.0 * pieces.event, pieces.expected, rows.sample.bounds)


def _patients(study: Study, found: Expectation, time: float) -> pd.DataFrame:
    return patient_table(study, *_by_row(found, time).traits)


def _centers(found: Expectation, pieces: Shards[Pieces], time: float, options: SMROptions) -> Panel:
    study, variance = found.study, None
    if found.repeats and options.recurrent == "overdispersed":
        variance = found.standard.rate_variance
        if variance is None:
            variance = dispersion(pieces.by_center(_pairs, found.rows)).rate_variance
    counts = pieces.by_center(_tally_centers, found.rows)
    notes, large = study.notes(time, options.min_size)
    share = np.ones(study.centers.count)
    if options.test == "score":
        share -= divide(found.rows.by_center(_own_part, found.standard, time), counts.expected, 0.0)
    # Alone in all its risk sets, a center's O equals its E exactly: there is nothing to test.
    alone = (counts.expected > 0) & ~(share > 1e-9)
    notes.add(alone, "no other center at risk at the same times")
    panel = _panel(counts, time, options, variance, notes, large & ~alone, np.where(alone, 1.0, share))
    return replace(panel, statistic=partial(_by_row, found, time)) if isinstance(study, Study) else panel


def _pairs(pieces: Pieces, rows: Exposed) -> Pairs:
    return count_pairs(rows.sample, pieces.event, pieces.expected)


def _tally_centers(pieces: Pieces, rows: Exposed) -> Tally:
    return tally(pieces, rows.sample.center, rows.sample.count)


def _own_part(rows: Exposed, standard: Standard, time: float) -> Floats:
    """E - V of the score test. It matters where a center is a large part of the standard."""
    if rows.model is None:
        return np.zeros(rows.sample.count)
    jumps = np.where(rows.model.population.time <= rows.follow.code_at(time), standard.jumps, 0.0)
    stretches = rows.model.stretches(rows.risk)
    return stretches.integrate(jumps**2 / rows.model.deaths, stretches.s0**2)


def _groups(
    found: Expectation,
    pieces: list[Shards[Pieces]],
    of_centers: list[Panel],
    options: SMROptions,
) -> Any:
    study, times = found.study, [panel.time or 0.0 for panel in of_centers]
    if options.by == "calendar_year" and options.by not in study.records.table:
        assert isinstance(study, Study)
        rows = found.rows.only()
        labels, tallies = CalendarYears(study, found.standard, rows.risk, rows.event).tallies(times)
    else:
        labels, tallies = by_group(study, options.by, pieces)
    panels = []
    for counts, time, centers in zip(tallies, times, of_centers, strict=True):
        notes, large = Notes([""] * len(counts.n)), counts.n >= options.min_size
        notes.add(~large, f"fewer than {options.min_size} patients")
        variance = None if centers.dispersion is None else centers.dispersion.rate_variance
        panels.append(_panel(counts, time, options, variance, notes, large, np.ones(len(counts.n))))
    return partial(group_table, study.centers, labels, panels, found.outcome.favorable)


def _panel(
    counts: Tally,
    time: float,
    options: SMROptions,
    rate_variance: float | None,
    notes: Notes,
    large: Flags,
    share: Floats,
) -> Panel:
    observed, expected = counts.observed, counts.expected
    estimate, estimated = divide(observed, expected), expected > 0
    notes.add(~estimated, "nobody at risk when any event happened")
    if options.min_expected is not None:
        notes.add(
            estimated & (expected < options.min_expected),
            f"fewer than {options.min_expected:g} expected events",
        )
        large = large & (expected >= options.min_expected)
    inflation = 1 + (rate_variance or 0) * divide(counts.expected_squares, expected, 0.0)
    test: Test
    if options.test == "score":
        test = Score(estimate, expected, share * inflation)
    elif rate_variance:
        tie = np.full(len(expected), 0.5 if options.test == "midp" else 1.0)
        test = NegativeBinomial(estimate, expected, expected / np.maximum(inflation - 1, 1e-12), tie)
    else:
        test = (MidPoisson if options.test == "midp" else ExactPoisson)(estimate, expected)
    columns = {
        "n": counts.n,
        "observed": observed,
        "se": divide(np.sqrt(observed * (1 + estimate * (inflation - 1))), expected),
        "note": notes.texts,
        "time": time,
        "expected": expected,
        "person_time": counts.person_time,
    }
    return Panel(
        time,
        columns,
        test.take(estimated),
        estimated,
        estimated & large,
        least_size=_LEAST_EXPECTED,
        dispersion=None if rate_variance is None else Dispersion(rate_variance, inflation),
    )
