"""Results whose estimate is a ratio tested against 1: SMR, SRR and RMST."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from centerwise._inference.flags import flag_labels, judge
from centerwise._inference.tests import Test
from centerwise._inputs.sample import Sample
from centerwise._plots.centers import funnel
from centerwise._results.base import Context, Result
from centerwise._results.tables import Notes, center_table
from centerwise._runtime.arrays import Flags, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Panel:
    """All centers at one time. `test` covers the centers that have an estimate."""

    time: float
    columns: dict[str, Any]
    test: Test
    estimated: Flags
    assessed: Flags
    eventless: Flags | None = None  # centers for which a low estimate can only be the model's fault

    def spread(self, values: Any, fill: Any = np.nan) -> Any:
        out = np.full(len(self.estimated), fill)
        out[self.estimated] = values
        return out


@dataclass(frozen=True)
class Ratios:
    """A fit, before any flagging rule."""

    sample: Sample
    panels: Sequence[Panel]
    coefficients: pd.DataFrame
    high_is_better: bool


class RatioResult(Result):
    def __init__(self, context: Context, ratios: Ratios) -> None:
        self._ratios = ratios
        self._verdicts = [judge(panel.test, context.info["level"]) for panel in ratios.panels]
        tables = []
        for panel, verdict in zip(ratios.panels, self._verdicts, strict=True):
            lower, upper = verdict.interval()
            high, low = panel.spread(verdict.high, False), panel.spread(verdict.low, False)
            doubtful = low & panel.assessed & (False if panel.eventless is None else panel.eventless)
            assessed, notes = panel.assessed & ~doubtful, Notes(panel.columns["note"])
            notes.add(doubtful, "no events, so the low estimate comes from the model alone")
            judged = {
                "note": notes.texts,
                "estimate": panel.spread(panel.test.estimate),
                "lower": panel.spread(lower),
                "upper": panel.spread(upper),
                "p_value": np.where(assessed, panel.spread(verdict.p_value), np.nan),
                "flag": flag_labels(high, low, assessed, ratios.high_is_better),
            }
            tables.append(center_table(ratios.sample, panel.columns | judged))
        centers = pd.concat(tables, ignore_index=True)
        super().__init__(context, {"centers": centers, "coefficients": ratios.coefficients})

    def _plots(self) -> dict[str, Callable[..., "Axes"]]:
        return {"funnel": self._funnel, **super()._plots()}

    def _panel_at(self, time: float | None) -> int:
        times = [panel.time for panel in self._ratios.panels]
        return len(times) - 1 if time is None else times.index(self._select(time)["time"].iloc[0])

    def _funnel_tables(self, time: float | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        k = self._panel_at(time)
        panel = self._ratios.panels[k]
        axis: Floats = center_table(self._ratios.sample, {"axis": panel.spread(panel.test.axis)})[
            "axis"
        ].to_numpy()
        at, lower, upper = self._verdicts[k].funnel()
        limits = pd.DataFrame({"axis": at, "lower": lower, "upper": upper, "joined": panel.test.smooth})
        return self._select(time).assign(axis=axis), limits

    def _funnel(self, ax: "Axes | None", time: float | None = None) -> "Axes":
        centers, limits = self._funnel_tables(time)
        return funnel(centers, limits, self._context.measure, self._title(centers), ax)
