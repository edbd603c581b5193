"""From a cohort and options to patients in steps."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from centerwise._errors import InputError
from centerwise._inputs.calendar import read_moment
from centerwise._inputs.formula import column_formula
from centerwise._inputs.history import History, Spells, spells
from centerwise._inputs.records import Records
from centerwise._inputs.status import Outcome
from centerwise._measures.cusum import measure, models
from centerwise._measures.cusum.clock import Clock, check_steps
from centerwise._measures.cusum.method import CUSUMOptions
from centerwise._measures.cusum.reference import UNSTORED, Standard
from centerwise._measures.cusum.weights import Weights
from centerwise._measures.shared.study import Study, refuse_several_rows
from centerwise._model.facts import Fact
from centerwise._runtime.arrays import Ints, divide
from centerwise._runtime.messages import listing, warn
from centerwise._runtime.options import as_list


class Job:
    """One call's data in steps. With a saved standard, nothing here is fitted."""

    def __init__(
        self, records: Records, options: CUSUMOptions, history: object, saved: Standard | None
    ) -> None:
        refuse_several_rows(records, "cusum")
        if (calendar := records.course.calendar) is None:
            raise InputError(
                "The CUSUM needs each patient's calendar entry: give the Cohort entry=... (--entry)."
            )
        self.options, self.saved, scale = options, saved, calendar.scale()
        self.outcome: Outcome = records.causes.select(options.cause, options.dependent)
        removal = records.causes.codes(options.dependent, "dependent")
        adjust = records.formula(saved.mortality.formula) if saved else records.adjust
        if records.adjust.terms and records.adjust != adjust:
            warn(
                f"The reference adjusts for {adjust.text or 'nothing'}, so the cohort's own adjust is not "
                "used."
            )
        self.history = self._open_history(records, history, bool(removal))
        self.formula = records.formula(None)
        if removal:
            self.formula = (
                adjust
                if options.dependent_adjust is None
                else records.formula(options.dependent_adjust, self.history.table if self.history else None)
            )
        if any(
            "center_mean(" in factor.text
            for f in (adjust, self.formula)
            for term in f.terms
            for factor in term
        ):
            raise InputError("The CUSUM cannot use center_mean: later patients would change a chart's past.")
        self.varying = self._varying()
        fixed = [use for use in self.formula.columns() if use[0] not in self.varying]
        if options.dependent_strata is not None:
            fixed.append((options.dependent_strata, True))
        self.study = study = Study.open(
            records, options.horizon, [adjust, column_formula(fixed)], comparing=saved is None
        )
        self.clock = (
            saved.clock
            if saved
            else Clock(float(options.step or 1 / scale), calendar.dated, options.step is None, scale)
        )
        self.clock = replace(self.clock, tie=records.course.tie)
        if self.clock.dated == calendar.dated and self.clock.scale != scale:
            raise InputError(
                "The reference was fitted with another time_unit (--time-unit); give the same here."
            )
        if self.clock.dated != calendar.dated:
            raise InputError(
                f"The reference was fitted with entry as {'dates' if self.clock.dated else 'numbers'}; give "
                "the same here."
            )
        follow, horizon = (
            study.follow,
            replace(self.clock, implied=False).round_up(np.array([study.follow.horizon]))[0],
        )
        check_steps(horizon, "The horizon")
        inside = follow.exit < follow.end
        self.clock.round_up(follow.times[follow.exit[inside]])
        last = np.minimum(replace(self.clock, implied=False).round_up(follow.times)[follow.exit], horizon)
        died = self.outcome.happened(follow.status) if saved else study.events(self.outcome)
        steps = saved.mortality.hazard.shape[1] if saved else int(horizon) + 1
        self.course = models.Course(np.minimum(last, steps - 1), died, np.isin(follow.status, removal), steps)
        self.entry: Ints = self.clock.on_calendar(study.sample.sorted(calendar.origins()))

    def _open_history(self, records: Records, history: object, weighted: bool) -> History | None:
        if history is not None and not weighted:
            raise InputError("history needs dependent: the cause that removes patients, such as transplant.")
        return None if history is None else History(history, records, self.options.history_time)

    def _varying(self) -> list[str]:
        if self.saved:
            if self.saved.varying and self.history is None:
                raise InputError(
                    f"The reference's weights need {listing(self.saved.varying)} from a history table "
                    "(--history)."
                )
            return self.saved.varying
        names = [name for name, _ in self.formula.columns() if self.history and self.history.holds(name)]
        if self.history and not names:
            raise InputError(
                f"dependent_adjust uses no column of {self.history.table.label}. Name the changing values "
                "in it (--dependent-adjust)."
            )
        return list(dict.fromkeys(names))

    def spells(self) -> Spells:
        sample, uses = self.study.sample, [use for use in self.formula.columns() if use[0] in self.varying]
        if self.history and uses:
            return self.history.read(sample, uses, self.course.last, self.clock.round_up)
        return spells(
            self.study.records, sample, np.arange(len(sample)), np.zeros(len(sample), dtype=np.int64), {}
        )

    def window(self, end: object) -> tuple[int, int]:
        clock, bounds = replace(self.clock, implied=False), []
        defaults = self.entry.min(), (self.entry + self.course.last).max()
        for name, value, default in zip(("begin", "end"), (self.options.begin, end), defaults, strict=True):
            bounds.append(
                int(
                    default
                    if value is None
                    else clock.on_calendar(np.array([read_moment(name, value, clock.dated)]))[0]
                )
            )
        if bounds[0] > min(bounds[1], defaults[1]) or bounds[1] < defaults[0]:
            span = f"{clock.text(int(defaults[0]))} to {clock.text(int(defaults[1]))}"
            raise InputError(f"Nobody is followed between begin and end. Follow-up runs from {span}.")
        check_steps(bounds[1] - bounds[0], "The window")
        return bounds[0], bounds[1]

    def stored_options(self, first: int) -> dict[str, Any]:
        options, written = self.options, self.formula.written
        return options.recorded().without(*UNSTORED).as_dict() | {
            "horizon": self.study.follow.horizon,
            "cause": list(self.outcome.causes),
            "dependent": as_list(options.dependent) or None,
            "dependent_adjust": None
            if options.dependent_adjust is None
            else list(written)
            if isinstance(written, tuple)
            else written,
            "step": self.clock.step,
            "begin": None if options.begin is None else self.clock.text(first),
        }

    def describe(
        self, centers: pd.DataFrame, weights: Weights, first: int, last: int
    ) -> dict[Fact[Any], Any]:
        """Warn if few patients carry the charts, and return the facts for `.info`."""
        final, notes = weights.final(self.course.last), []
        inflation = float(divide(centers["variance"].sum(), centers["expected"].sum()))
        top = np.sort(final**2)[-max(1, len(final) // 100) :].sum() / (final**2).sum()
        if len(weights.hazard) and top > 0.5 and final.max() > 10:
            warn(
                f"A few patients carry the charts: the heaviest 1% hold {top:.0%} of the squared weight, "
                f"the largest weight is {final.max():.3g} and Var/E is {inflation:.3g}. Consider max_weight "
                "(--max-weight)."
            )
        if first - self.entry.min() < self.course.steps - 1:
            notes.append(
                "less than one horizon of entries precedes the window, so the charts start with few "
                "patients at risk"
            )
        window = [self.clock.text(first), self.clock.text(last)]
        return {
            measure.WINDOW: window,
            measure.LARGEST_WEIGHT: float(final.max()),
            measure.INFLATION: inflation,
            measure.NOTES: notes,
        }
