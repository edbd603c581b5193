"""The opening of a center's page: actual against expected, in words and as curves."""

from collections.abc import Sequence

import numpy as np

from centerwise._measures.risk import figures
from centerwise._model import phrases
from centerwise._model.chart import Chart
from centerwise._model.document import Block, Figures, Paragraph, Section
from centerwise._model.publication import View

_READING = (
    "The solid line is what happened to this center's patients. The dashed line is what was expected for "
    "the same patients, from the results of all centers."
)


def within(view: View) -> str:
    return "" if view.time is None else f" within {phrases.duration(view.time, view.part.facts)}"


def opening(views: Sequence[View], j: int) -> list[Section]:
    known = [view for view in views if view.is_judged(j) and np.isfinite(view.numbers("observed_risk")[j])]
    if not known:
        return []
    blocks: list[Block] = [
        Paragraph(_sentence(view, j), "plain", f"{phrases.capital(view.subject)}.") for view in known
    ]
    if charts := [chart for view in known for chart in _curves(view, j)]:
        blocks += [Figures(charts), Paragraph(_READING, "aside")]
    return [Section("risk", "Actual against expected", blocks)]


def _sentence(view: View, j: int) -> str:
    if view.numbers("short_follow_up")[j]:
        # Its percentage would be for a shorter time than the expected one.
        return (
            f"Follow-up here is too short to give the percentage who had the event{within(view)}. While "
            f"they were followed, {phrases.whole(view.numbers('observed')[j])} had it, where "
            f"{phrases.rounded(view.numbers('expected')[j])} were expected."
        )
    observed, expected = (
        phrases.percent(view.numbers(name)[j]) for name in ("observed_risk", "expected_risk")
    )
    return f"{observed} of patients here had the event{within(view)}, where {expected} was expected."


def _curves(view: View, j: int) -> list[Chart]:
    traces = view.part.drawn_traces
    if traces is None or np.isnan(traces.series["expected"][j]).all():
        return []
    return [figures.curves(view, traces.times, traces.series["observed"][j], traces.series["expected"][j])]
