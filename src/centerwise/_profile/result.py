"""The result of a profile."""

import html
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import pandas as pd

from centerwise._disclosure.policy import Disclosure
from centerwise._errors import InputError
from centerwise._model.chart import Chart
from centerwise._model.publication import Publication
from centerwise._profile.findings import Findings
from centerwise._results.base import Context, Result


class Profile(Result):
    """Every measure's result, and a verdict on each center.

    Its plots have the names in `.results`.
    """

    def __init__(
        self, context: Context, results: Mapping[str, Result], whole: Publication, disclosure: Disclosure
    ) -> None:
        super().__init__(context, {})
        codes = disclosure.codes(whole.labels, None)
        self._results, self._whole = dict(results), whole
        self._disclosure, self._shown = (
            replace(disclosure, preferred_codes=codes),
            disclosure.apply(whole, codes),
        )

    @property
    def verdicts(self) -> pd.DataFrame:
        """A table of the primary measure for each center and outcome, with its `grade`.

        That is "alarm" if the flag survives a 5% false discovery rate over all rows, "alert" if the center is
        only flagged, and otherwise "none". Several unfavorable causes are judged together.
        """
        return self._shown.verdicts().frame

    @property
    def centers(self) -> pd.DataFrame:
        """A table with a row for each center, measure and cause."""
        return self._shown.overview().frame

    @property
    def coefficients(self) -> pd.DataFrame:
        """A table with a row for each term, measure and cause."""
        return self._shown.coefficients()

    @property
    def groups(self) -> pd.DataFrame:
        """A table with a row for each center, group of `by`, measure and cause. Empty without `by`."""
        frames = [
            view.select("groups").assign(measure=view.measure.key, cause=view.outcome.label)
            for view in self._shown.flagging
            if "groups" in view.part.tables
        ]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["center", "group"])

    @property
    def info(self) -> dict[str, Any]:
        """A dictionary of options, counts of rows, warnings and the version."""
        return deepcopy(self._shown.facts.as_dict())

    @property
    def results(self) -> dict[str, Result]:
        """Each measure's own result, by the name of its table. These are never suppressed or anonymized."""
        return dict(self._results)

    @property
    def skipped(self) -> dict[str, str]:
        """Why each measure that did not run could not."""
        return {item.method: item.reason for item in self._shown.skipped}

    def summary(self) -> str:
        """Return the verdict in a few lines."""
        return Findings(self._shown).summary()

    def _repr_html_(self) -> str:
        table = Findings(self._shown).tally_table().to_html(index=False)
        return f"<pre>{html.escape(self.summary())}</pre>{table}"

    def _restrictions(self, asked: dict[str, Any]) -> dict[str, Any]:
        given = {name: value for name, value in asked.items() if value is not None and value is not False}
        return vars(self._disclosure) | given

    def _publication(self, thorough: bool = True) -> Publication:
        return self._whole

    def _patient_rows(self) -> pd.DataFrame:
        """For each outcome with a verdict: from the primary measure, or else the first that has them."""
        parts = sorted(self._whole.parts, key=lambda part: "verdicts" not in part.tables)
        judged = [part.outcomes for part in parts if "verdicts" in part.tables] or [
            part.outcomes for part in parts
        ]
        frames: dict[str, pd.DataFrame] = {}
        for part in parts:
            result, cause = self._results[part.name], part.outcomes[0].label
            if (
                part.outcomes in judged
                and part.measure.of_care
                and cause not in frames
                and hasattr(result, "patients")
            ):
                frames[cause] = result.patients().assign(cause=cause)
        if not frames:
            raise InputError("None of this profile's measures has an expected count for each patient.")
        rows = pd.concat(frames.values(), ignore_index=True)
        return rows if len(frames) > 1 else rows.drop(columns="cause")

    def _plots(self) -> dict[str, Callable[..., Chart]]:
        if self._disclosure:
            raise InputError("This profile is restricted, so its figures come only from .save().")
        return {name: next(iter(result._plots().values())) for name, result in self._results.items()}
