"""What every method starts from: the rows to use, cut at the horizon, and a record of the run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from centerwise._cox.newton import CONSTANT, PINNED, WITHIN_STRATA, CoxFit
from centerwise._errors import InputError
from centerwise._inputs.course import Course
from centerwise._inputs.design import Coding
from centerwise._inputs.followup import TIE, FollowUp
from centerwise._inputs.formula import Formula
from centerwise._inputs.records import Records
from centerwise._inputs.sample import Sample
from centerwise._inputs.status import Outcome
from centerwise._measures.shared.reach import term_reach
from centerwise._model import facts
from centerwise._model.facts import Fact, Facts
from centerwise._model.measure import Measure
from centerwise._results.base import Context
from centerwise._results.tables import Notes, coefficient_table
from centerwise._runtime.arrays import Flags, Floats, Ints
from centerwise._runtime.messages import listing, recorded_warnings, warn
from centerwise._runtime.options import as_list, number
from centerwise._version import __version__


@dataclass
class Study:
    records: Records
    sample: Sample
    follow: FollowUp
    fits: dict[str, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def open(
        cls,
        records: Records,
        horizon: object,
        formulas: Sequence[Formula],
        comparing: bool = True,
        timed: bool = True,
    ) -> "Study":
        """Without `comparing`, the data only meet a standard from elsewhere, and any amount will do.

        Without `timed`, a binary outcome is taken too. All its rows are at time 0.
        """
        binary = not records.roles.times
        if binary and timed:
            raise InputError(
                "This measure needs each patient's time to the event, and the cohort has no time "
                "(time=..., --time). A yes-or-no outcome can be compared by risk, or by profile."
            )
        if binary and horizon is not None:
            raise InputError(
                "The cohort has no time (time=..., --time), so there is nothing for a horizon to cut."
            )
        limit = 0.0 if binary else number("horizon", horizon, above=0)
        sample = records.sample(formulas, limit)
        label, course = records.table.label, records.course
        if comparing and sample.count < 2:
            raise InputError(
                f"{label} has only one center ({listing([sample.labels[j] for j in sample.present])}) in "
                "column "
                f"{records.roles.center!r}, so there is nothing to compare it with."
            )
        if comparing and limit > (longest := float(np.nanmax(course.stop[~course.outside]))) * (
            1 + course.tie
        ):
            raise InputError(
                f"The horizon {limit:g} is past all follow-up in {label}: the longest is {longest:g}. "
                f"Give a horizon up to that, in the unit of {course.unit or records.roles.times[0]!r}."
            )
        _warn_of_rounding(course, limit)
        return cls(records, sample, sample.follow_up(limit))

    @property
    def timed(self) -> bool:
        return bool(self.records.roles.times)

    def events(self, outcome: Outcome) -> Flags:
        happened = outcome.happened(self.follow.status)
        if not happened.any():
            until = f" up to the horizon of {self.follow.horizon:g}" if self.timed else ""
            raise InputError(
                f"{self.records.table.label} has no events ({listing(self.records.roles.events)} = "
                f"{outcome.label}){until}, so centers cannot be compared."
            )
        return happened

    def count(self, rows: Flags) -> Ints:
        """How many of each center's rows are marked."""
        return np.add.reduceat(rows, self.sample.bounds[:-1], dtype=np.int64)

    def report_times(self, times: object) -> list[float]:
        horizon = self.follow.horizon
        chosen = sorted({number("each of times", time) for time in as_list(times)}) or [horizon]
        if chosen[0] < 0 or chosen[-1] > horizon * (1 + TIE):
            raise InputError(
                f"times must lie between 0 and the horizon of {horizon:g}; got {listing(chosen)}."
            )
        return chosen

    def notes(self, time: float, min_size: int = 1) -> tuple[Notes, Flags]:
        """The notes that all methods share, and which centers are large enough to assess."""
        notes, large = Notes([""] * self.sample.count), self.sample.sizes >= min_size
        notes.add(~large, f"fewer than {min_size} patients")
        longest = self.follow.times[self.follow.exit[self.sample.bounds[1:] - 1]]
        short = longest < time - self.follow.tie * self.follow.horizon
        notes.add(short, lambda j: f"follow-up ends at {longest[j]:.4g}, short of {time:g}")
        return notes, large

    def record_fit(self, model: str, fit: CoxFit, terms: Sequence[str], within: str = "center") -> None:
        """Warn about dropped and infinite terms by name, and keep the facts for `.info`."""
        reasons = {
            CONSTANT: "constant among the patients at risk",
            WITHIN_STRATA: f"constant within every {within}",
        }
        if within == "center":
            reasons[WITHIN_STRATA] += " (smr's stage2 can adjust for such terms)"
        dropped = {k: why for k, why in fit.dropped.items() if why != PINNED}
        for reason in dict.fromkeys(dropped.values()):
            names = [terms[k] for k, why in dropped.items() if why == reason]
            because = reasons.get(reason, "collinear with earlier terms")
            warn(f"Dropped from the {model}: {listing(names, 10)}, as {because}.")
        infinite = [term for term, flagged in zip(terms, fit.infinite, strict=True) if flagged]
        if infinite:
            warn(
                f"In the {model}, the coefficient of {listing(infinite, 10)} may be infinite: a level has no "
                "events, or the term predicts them exactly. Center results are still finite; consider "
                "merging levels."
            )
        self.fits[model] = {
            "converged": True,
            "iterations": fit.iterations,
            "dropped_terms": [terms[k] for k in dropped],
            "infinite_terms": infinite,
        }

    def context(
        self,
        measure: Measure,
        outcomes: Sequence[Outcome],
        options: Facts,
        more: Mapping[Fact[Any], Any] | None = None,
    ) -> Context:
        """`options` are the method's arguments, and `more` the facts that are its own."""
        records, only = self.records, outcomes[0] if len(outcomes) == 1 else None
        named = only and (len(records.causes.values) > 1 or not only.label.isdigit())
        options |= {facts.HORIZON: self.follow.horizon if self.timed else None}
        if only and facts.CAUSE in options:
            options |= {facts.CAUSE: list(only.causes)}
        described, events = (
            records.describe(self.sample),
            [outcome.happened(self.follow.status) for outcome in outcomes],
        )
        known = Facts({facts.METHOD: measure.stem, facts.OUTCOME: only.label if only and named else None})
        known = known | options | (more or {}) | {fact: described[fact.name] for fact in facts.OF_THE_INPUT}
        known |= {
            facts.EVENTS: sum(int(happened.sum()) for happened in events),
            facts.CONVERGED: True,
            facts.MODELS: self.fits,
            facts.WARNINGS: recorded_warnings(),
            facts.VERSION: __version__,
        }
        return Context(
            measure=measure,
            outcomes=tuple(outcomes),
            options=options,
            facts=known,
            source=cache(records.table.source.fingerprint),
            terms=cache(lambda: term_reach(self.sample, records.adjust, events)),
        )


def _warn_of_rounding(course: Course, horizon: float) -> None:
    """Times rounded in the file can put the last day's events a hair past the horizon."""
    near = np.flatnonzero((course.stop > horizon * (1 + course.tie)) & (course.stop < horizon * (1 + 1e-4)))
    times, counts = np.unique(course.stop[near[course.status[near] > 0]], return_counts=True)
    if len(times) == 1 and counts[0] > 1 and times[0] % 1 and not (course.stop == horizon).any():
        warn(
            f"{counts[0]:,} events at {times[0]:.10g} lie just past the horizon of {horizon:.10g}, and do "
            "not count. If the difference is rounding, raise the horizon to that time."
        )


def refuse_several_rows(records: Records, method: str) -> None:
    if records.course.start is not None:
        source = (
            "period, where patients entered before it"
            if records.roles.start is None
            else f"start ({records.roles.start!r})"
        )
        raise InputError(
            f"{method} needs one row for each patient, followed from time 0, so it cannot take the late "
            f"entry that comes with {source}. smr and srr can."
        )


def coefficients(fit: CoxFit, coding: Coding, level: float, covariance: Floats | None = None) -> pd.DataFrame:
    """A fit's table on the covariates' own scale, without the dropped terms."""
    kept = fit.kept
    variance = np.maximum((fit.covariance if covariance is None else covariance).diagonal(), 0)
    names = [name for name, keep in zip(coding.names, kept, strict=True) if keep]
    scale = coding.scale[kept]
    return coefficient_table(names, fit.beta[kept] / scale, np.sqrt(variance[kept]) / scale, level)
