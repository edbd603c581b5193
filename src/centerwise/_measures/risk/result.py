"""The result of `risk` and `follow_up`."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from centerwise._errors import InputError
from centerwise._inference.flags import critical_z
from centerwise._inputs.followup import FollowUp
from centerwise._inputs.sample import Rows
from centerwise._measures.risk import figures
from centerwise._measures.risk.chances import Binary, Followed
from centerwise._measures.risk.observed import log_log_interval
from centerwise._measures.risk.panels import RiskPanel
from centerwise._measures.shared.counts import CountResult
from centerwise._measures.shared.patient_section import CHARACTERISTICS
from centerwise._model import facts, phrases
from centerwise._model.chart import Chart
from centerwise._model.publication import Part, Traces, trace_points
from centerwise._model.tables import Table
from centerwise._results.base import Context
from centerwise._results.ratios import Ratios
from centerwise._results.tables import for_all_centers
from centerwise._runtime.arrays import distinct
from centerwise._runtime.messages import public_call
from centerwise._runtime.shards import Shards

_MOST_POINTS = 41


@dataclass(frozen=True)
class RiskRatios(Ratios):
    panels: Sequence[RiskPanel]
    _: KW_ONLY
    rows: Shards[Rows]
    modelled: Shards[Binary | Followed] | None  # None for an outcome without times
    follow: FollowUp
    characteristics: pd.DataFrame | None = None


class RiskResult(CountResult):
    """Observed against expected risk, for each center's own patients.

    Its plots are "funnel", "caterpillar", "curves" and "trend". The last two take `center`, and all take
    `survival=True` to show the share without the event.
    """

    _ratios: RiskRatios

    def __init__(self, context: Context, ratios: RiskRatios) -> None:
        panels = [panel.at_level(context.facts[facts.LEVEL]) for panel in ratios.panels]
        super().__init__(context, replace(ratios, panels=panels))

    def curves(self, center: Any) -> pd.DataFrame:
        """Give one center's observed and expected risk over time.

        Args:
            center: The center's label.

        Returns:
            A table of `time`, `at_risk`, `observed_risk` with its `lower` and `upper` limits, and
            `expected_risk`. It has a row wherever a curve changes. The observed risk is missing after the
            center's last patient is censored.
        """
        with public_call():
            follow, patients = self._ratios.follow, self._ratios.modelled
            if patients is None:
                raise InputError("The outcome has no time, so it has no curves.")
            j = self._ratios.sample.position(center)
            found = patients.map(_center_curves, self._ratios.rows, j, follow, self._rule.level)
            return next(table for table in found if table is not None)

    def _part(self) -> Part:
        timed = self._ratios.modelled is not None
        part = replace(super()._part(), traces=cache(self._traces) if timed else None)
        if self._ratios.characteristics is None:
            return part
        table = Table(CHARACTERISTICS, self._ratios.characteristics)
        return replace(part, tables={**part.tables, "characteristics": table})

    def _traces(self) -> Traces:
        ratios = self._ratios
        assert ratios.modelled is not None
        times = np.linspace(
            0, ratios.panels[-1].time or 0, min(trace_points(len(ratios.sample.labels)), _MOST_POINTS)
        )
        codes = np.array([ratios.follow.code_at(time) for time in times])
        observed, _, expected = ratios.modelled.by_center(Followed.curves, codes)
        series = {"observed": observed, "expected": expected}
        return Traces(times, {name: for_all_centers(ratios.sample, rows) for name, rows in series.items()})

    def _plots(self) -> dict[str, Callable[..., Chart]]:
        return {
            "funnel": self._funnel_plot,
            "caterpillar": self._caterpillar_plot,
            "curves": self._curves_plot,
            "trend": self._trend_plot,
        }

    def _funnel_plot(
        self, time: float | None = None, levels: float | Sequence[float] | None = None, survival: bool = False
    ) -> Chart:
        return self._on_scale(self._funnel(time, levels), time, survival)

    def _caterpillar_plot(self, time: float | None = None, survival: bool = False) -> Chart:
        return self._on_scale(self._caterpillar(time), time, survival)

    def _curves_plot(self, center: Any = None, survival: bool = False) -> Chart:
        label, (view,) = self._label(center), self._views()
        table = self.curves(label)
        names = ("time", "observed_risk", "expected_risk", "lower", "upper")
        times, observed, expected, lower, upper = (table[name].to_numpy() for name in names)
        chart = figures.curves(view, times, observed, expected, (lower, upper))
        chart = replace(chart, title=f"{phrases.center_title(label)}: {view.subject}")
        return figures.as_survival(chart, view) if survival else chart

    def _trend_plot(self, center: Any = None, time: float | None = None, survival: bool = False) -> Chart:
        return self._on_scale(self._trend(center, time), time, survival)

    def _on_scale(self, chart: Chart, time: float | None, survival: bool) -> Chart:
        if not survival:
            return chart
        overall = self._ratios.panels[self._panel_at(time)].overall_risk
        return figures.as_survival(chart, self._views(time)[0], overall)


def _center_curves(
    patients: Followed, rows: Rows, center: int, follow: FollowUp, level: float
) -> pd.DataFrame | None:
    """None in a shard that does not have the center."""
    j = center - rows.first
    if not 0 <= j < rows.count:
        return None
    own = patients.part(slice(j, j + 1))
    position = patients.incidence.baselines.position[:-1]
    steps = np.flatnonzero(np.diff(np.floor(position), prepend=0))
    codes = distinct(np.concatenate((steps, own.exit, [follow.code_at(0), follow.end])))
    observed, variance, expected = (rows[0] for rows in own.curves(codes))
    lower, upper = log_log_interval(observed, variance, critical_z(level))
    return pd.DataFrame(
        {
            "time": np.where(codes < 0, 0.0, follow.times[codes]),
            "at_risk": len(own.exit) - np.searchsorted(own.exit, codes),
            "observed_risk": observed,
            "lower": lower,
            "upper": upper,
            "expected_risk": expected,
        }
    )
