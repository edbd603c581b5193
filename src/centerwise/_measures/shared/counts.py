"""Results that compare a count of events with a sum of each patient's expected ones."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from centerwise._errors import InputError
from centerwise._measures.shared.study import Study
from centerwise._model import center_charts, phrases
from centerwise._model.chart import Chart
from centerwise._results.base import headed
from centerwise._results.ratios import RatioResult
from centerwise._runtime.arrays import Flags, Floats
from centerwise._runtime.messages import public_call


class CountResult(RatioResult):
    """Its `Ratios` give `patients`, and `groups` if `by` was asked for."""

    @property
    def groups(self) -> pd.DataFrame:
        """The columns of `.centers` and `group`, for each center and group of `by`. Empty without `by`."""
        if "groups" in self._tables:
            return self._frame("groups").copy()
        return self._frame("centers").iloc[:0].assign(group=[])

    def patients(self) -> pd.DataFrame:
        """List the rows that make up each center's observed and expected counts, at the last time.

        These are patient data. They are never saved unless `patient_lists` asks for them.

        Returns:
            A table of `row` (counted from 0, in the input), `id` if there is one, `center`, `observed` and
            `expected`.
        """
        if self._ratios.patients is None:
            raise InputError("This result keeps no patient rows.")
        with public_call():
            return self._ratios.patients()

    def _plots(self) -> dict[str, Callable[..., Chart]]:
        return {**super()._plots(), "trend": self._trend}

    def _trend(self, center: Any = None, time: float | None = None) -> Chart:
        if "groups" not in self._tables:
            raise InputError("A trend needs groups. Fit with by='entry_year', or with another column.")
        label, (view,) = self._label(center), self._views(time)
        groups = view.select("groups")
        own = groups[groups["center"] == label]
        by = view.part.facts.option("by")
        names = [phrases.readable(view.part.facts, by, group) for group in own["group"]]
        limits = own[["estimate", "lower", "upper"]].to_numpy(dtype=float)
        chart = headed(center_charts.trend(view, names, limits, own["flag"].to_numpy(dtype=object)), view)
        return replace(chart, title=f"{phrases.center_title(label)}: {chart.title}")

    def _label(self, center: Any) -> Any:
        if center is None:
            raise InputError("This plot shows one center. Say which, with center=...")
        return self._ratios.sample.label(self._ratios.sample.position(center))


def patient_table(study: Study, observed: Flags | Floats, expected: Floats) -> pd.DataFrame:
    """From arrays by row of the sample."""
    records, sample = study.records, study.sample
    rows = records.table.in_input(sample.sorted(np.arange(records.table.rows)))
    table = {"row": rows}
    if records.ids is not None:
        table["id"] = pd.Series(records.ids.values).to_numpy()[sample.sorted(records.ids.codes)]
    table["center"] = pd.Series(sample.labels).to_numpy()[sample.present[sample.center]]
    frame = pd.DataFrame(table).assign(observed=observed.astype(np.int64), expected=expected)
    return frame.iloc[np.argsort(rows)].reset_index(drop=True)
