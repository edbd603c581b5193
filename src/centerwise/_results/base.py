"""The one result base."""

import html
import os
from collections.abc import Callable, Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from centerwise._errors import InputError
from centerwise._inputs.labels import label_text, match_key
from centerwise._inputs.status import Outcome
from centerwise._model import center_charts
from centerwise._model.chart import Chart
from centerwise._model.facts import Fact, Facts
from centerwise._model.measure import Measure
from centerwise._model.publication import Part, Publication, TermReach, View
from centerwise._model.tables import Table
from centerwise._results.seam import writers
from centerwise._results.summary import summary
from centerwise._runtime.messages import public_call
from centerwise._runtime.options import choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class Context:
    """What a result is of, and where it came from. `facts` include the `options`."""

    measure: Measure
    outcomes: tuple[Outcome, ...]
    options: Facts
    facts: Facts
    source: Callable[[], dict[str, Any]]
    terms: Callable[[], Mapping[str, TermReach]]

    def with_options(self, options: Facts) -> "Context":
        return replace(self, options=self.options | options, facts=self.facts | options)

    def with_facts(self, more: Mapping[Fact[Any], Any]) -> "Context":
        return replace(self, facts=self.facts | more)


class Immutable:
    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"Results are immutable, so {name!r} cannot be set.")
        super().__setattr__(name, value)


class Result(Immutable):
    """What every method returns. Each table is a fresh copy, so changing it changes no result."""

    def __init__(self, context: Context, tables: Mapping[str, pd.DataFrame]) -> None:
        self._context = context
        self._tables = {name: Table(context.measure.layout(name), frame) for name, frame in tables.items()}
        self._companions: list[Result] = []

    @property
    def centers(self) -> pd.DataFrame:
        """A table with a row for each center.

        It has the center's patients (`n`), its events (`observed`), the `estimate` with its standard error
        (`se`), interval (`lower`, `upper`) and `p_value`, and a `flag`: "worse", "better", "as expected" or
        "not assessed". `note` says why a center was not assessed, or what to bear in mind. Each measure's
        page in the manual describes its own columns.
        """
        return self._frame("centers").copy()

    @property
    def coefficients(self) -> pd.DataFrame:
        """A table of the risk model's coefficients, on the log scale."""
        return self._frame("coefficients").copy()

    @property
    def info(self) -> dict[str, Any]:
        """A dictionary of options, counts of rows, convergence, warnings and the version."""
        return deepcopy(self._context.facts.as_dict())

    def summary(self) -> str:
        """Return a few lines on what was analysed and which centers were flagged."""
        return summary(self._part())

    def plot(self, kind: str | None = None, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw one of the result's plots with matplotlib.

        Args:
            kind: Which plot. Each kind of result lists its own, with the default first.
            ax: The axes to draw on. The default is a new figure.
            **options: Where the plot has them: `time`, one of the fit's times; `cause`; `center`, the one to
                draw; `centers`, those to pick out; `levels`, a funnel's limits, such as (0.95, 0.998); and
                `patient`, a value for each covariate. The joint plot takes two `causes`, and a patient's
                curves a `quantity`: "incidence" or "cumulative_hazard".

        Returns:
            The axes.
        """
        with public_call():
            plots = self._plots()
            choice("kind", kind, (None, *plots))
            return writers().draw(plots[kind or next(iter(plots))](**options), ax)

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        figures: str | Sequence[str] | None = ("png", "svg", "pdf"),
        suppress: int | None = None,
        anonymize: bool = False,
        only: Any = None,
        key: str | os.PathLike[str] | None = None,
        each_center: bool = False,
        patient_lists: bool = False,
        bom: bool = False,
        progress: bool | None = None,
    ) -> Path:
        """Write report.html, results.xlsx, a CSV for each table, the figures and run.json into a folder.

        Args:
            folder: Where to write. It ends up all old or all new, never a mix.
            figures: Some of "png", "svg" and "pdf", or None.
            suppress: Hide counts from 1 to one less than this, and whatever would reveal them.
            anonymize: Replace center names by codes.
            only: Write the copy for this center, with the others unnamed.
            key: The file of codes, which is read if it exists. By default it is FOLDER-key.csv.
            each_center: Also write every center's own HTML and PDF, to FOLDER-centers.
            patient_lists: Also write each center's patients, to FOLDER-patients. Not with `suppress`.
            bom: Start CSV files with the mark that makes Excel read them as UTF-8.
            progress: Whether to report on long work. By default it does in terminals and notebooks.

        Returns:
            The folder.
        """
        with public_call(progress):
            path = Path(folder).expanduser()
            writers().save(
                self._publication(),
                path,
                figures=figures,
                restrictions=self._restrictions(
                    {"suppress": suppress, "anonymize": anonymize, "only": only, "key": key}
                ),
                each_center=each_center,
                patients=self._patient_rows if patient_lists else None,
                bom=bom,
            )
        return path

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        table = self.centers.to_html(index=False, max_rows=20, na_rep="", float_format="{:.3g}".format)
        return f"<pre>{html.escape(self.summary())}</pre>{table}"

    def _frame(self, name: str) -> pd.DataFrame:
        return self._tables[name].frame

    def _restrictions(self, asked: dict[str, Any]) -> dict[str, Any]:
        return asked

    def _patient_rows(self) -> pd.DataFrame:
        if not hasattr(self, "patients"):
            raise InputError(
                f"The {self._context.measure.short} has no expected count for each patient to list."
            )
        rows: pd.DataFrame = self.patients()
        return rows

    def _with(
        self,
        context: Context,
        tables: Mapping[str, pd.DataFrame] | None = None,
        companions: Sequence["Result"] = (),
    ) -> Self:
        """A copy that prints and saves more: what a command computes along with its main result."""
        joined = copy(self)
        frames = {name: table.frame for name, table in self._tables.items()} | dict(tables or {})
        Result.__init__(joined, context, frames)
        joined._companions = [*self._companions, *companions]
        return joined

    def _part(self) -> Part:
        context = self._context
        return Part(
            name=context.measure.stem,
            measure=context.measure,
            outcomes=context.outcomes,
            facts=context.facts,
            tables=self._tables,
            terms=context.terms,
        )

    def _thorough_part(self) -> Part:
        """With intervals that are too costly for a summary or a profile."""
        return self._part()

    def _publication(self, thorough: bool = True) -> Publication:
        parts = [
            result._thorough_part() if thorough else result._part() for result in (self, *self._companions)
        ]
        context = self._context
        return Publication(parts=parts, facts=context.facts, options=context.options, source=context.source)

    def _plots(self) -> dict[str, Callable[..., Chart]]:
        return {"caterpillar": self._caterpillar}

    def _caterpillar(self, time: float | None = None, cause: object = None) -> Chart:
        views = self._views(time, cause)
        return headed(center_charts.caterpillar(*views), views[0])

    def _views(self, time: float | None = None, cause: object = None) -> list[View]:
        """At one time (by default the last) and, if asked, for one cause."""
        part, centers = self._part(), self._frame("centers")
        times = centers["time"].unique().tolist() if "time" in centers else []
        if time is not None and time not in times:
            raise InputError(
                f"This result has no time {time!r}. It has: {', '.join(map(label_text, times))}."
            )
        outcomes = [o for o in part.outcomes if cause is None or match_key(o.label) == match_key(cause)]
        if not outcomes:
            raise InputError(
                f"This result has no cause {cause!r}. It has: {', '.join(o.label for o in part.outcomes)}."
            )
        return [View(part, outcome, time) for outcome in outcomes]


def headed(chart: Chart, view: View) -> Chart:
    """A plot that stands alone needs the full title."""
    return replace(chart, title=view.part.heading(view.time))
