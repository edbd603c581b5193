"""The CUSUM's result."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from centerwise._inputs.labels import label_text
from centerwise._measures.cusum import figures
from centerwise._measures.cusum.monitor import Monitor
from centerwise._measures.cusum.reference import Reference
from centerwise._model.chart import Chart
from centerwise._model.publication import Part, Publication, Traces
from centerwise._results.base import Context, Result


class CUSUMResult(Result):
    """Each center's observed and expected events over calendar time, with its signals.

    Its plots are "one_sided", "observed_expected" and "risk".
    """

    def __init__(
        self,
        context: Context,
        tables: Mapping[str, pd.DataFrame],
        monitor: Monitor,
        reference: Reference,
        traces: Traces,
    ) -> None:
        super().__init__(context, tables)
        self._monitor, self._reference, self._traces = monitor, reference, traces

    @property
    def signals(self) -> pd.DataFrame:
        """Every signal: its center, time, direction, value and limit."""
        return self._frame("signals").copy()

    @property
    def limits(self) -> pd.DataFrame:
        """Control limits by size of center, and by `removal_rate` where they depend on it."""
        return self._frame("limits").copy()

    @property
    def weights(self) -> pd.DataFrame:
        """The distribution over patients of the weight at the end of follow-up."""
        return self._frame("weights").copy()

    @property
    def dependent_coefficients(self) -> pd.DataFrame:
        """The dependent censoring model's coefficients; empty without `dependent`."""
        return self._frame("dependent_coefficients").copy()

    @property
    def reference(self) -> Reference:
        """The models and limits, to save and use on later data."""
        return self._reference

    def path(self, center: Any) -> pd.DataFrame:
        """Give one center's charts.

        Args:
            center: Its label.

        Returns:
            A table of cumulative O and E, bands, one-sided charts and limits at every step.
        """
        return self._monitor.path(self._monitor.sample.position(center))

    def _part(self) -> Part:
        return replace(super()._part(), traces=lambda: self._traces)

    def _publication(self, thorough: bool = True) -> Publication:
        return replace(super()._publication(thorough), files={"reference.json": self._reference._text()})

    def _plots(self) -> dict[str, Callable[..., Chart]]:
        return {
            "one_sided": partial(self._chart, figures.one_sided, "One-sided CUSUM charts"),
            "observed_expected": partial(self._chart, figures.observed_expected, "O − E chart"),
            "risk": self._risk,
        }

    def _chart(self, build: Callable[..., Chart], title: str, center: Any = None) -> Chart:
        centers, signals, sample = self._frame("centers"), self._frame("signals"), self._monitor.sample
        if center is None:  # the one nearest to, or furthest past, a signal for worse
            center = centers["center"].iloc[(centers["peak_worse"] - centers["limit_worse"]).argmax()]
        center = sample.label(sample.position(center))
        return build(
            self.path(center), signals[signals["center"] == center], f"{title}: center {label_text(center)}"
        )

    def _risk(self) -> Chart:
        sample, risk = self._monitor.sample, self._monitor.patients.risk
        parts = np.split(risk / np.exp(np.log(risk).mean()), sample.bounds[1:-1])
        percentiles = np.array([np.percentile(part, [5, 25, 50, 75, 95]) for part in parts])
        return figures.risk_boxes([label_text(sample.label(j)) for j in range(sample.count)], percentiles)
