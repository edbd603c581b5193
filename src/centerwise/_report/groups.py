"""A center's trend by year and its subgroups, from any measure that has a table of groups."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from centerwise._inference.flags import BETTER, WORSE
from centerwise._model import center_charts, phrases
from centerwise._model.chart import Chart
from centerwise._model.document import Block, Figures, Flagged, Grid, Paragraph, Section
from centerwise._model.publication import FEW_PATIENTS, View
from centerwise._profile.findings import Findings

_HEADER = ["Patients", "Observed", "Expected", "Ratio (interval)", "Result"]


class _Groups:
    """One view's table of groups, ready to be cut by center."""

    def __init__(self, view: View, table: str, by: str) -> None:
        frame = view.select(table)
        self.view, self.by = view, by
        self.rows = frame.groupby(pd.Index(view.part.labels).get_indexer(pd.Index(frame["center"]))).indices
        names = ["n", "observed", "expected", "estimate", "lower", "upper"]
        self.numbers = frame[names].to_numpy(dtype=float, na_value=np.nan)
        self.flags = frame["flag"].to_numpy(dtype=object)
        words = {group: phrases.readable(view.part.facts, by, group) for group in frame["group"].unique()}
        self.names = frame["group"].map(words).to_numpy(dtype=object)

    def grid_rows(self, j: int) -> list[list[str | Flagged]]:
        rows: list[list[str | Flagged]] = []
        for k in self.rows[j]:
            (n, observed, expected, ratio, lower, upper), flag = self.numbers[k], self.flags[k]
            if not n >= FEW_PATIENTS:
                rows.append(
                    [
                        self.names[k],
                        phrases.whole(n),
                        "",
                        "",
                        "",
                        "no patients" if n == 0 else "too few patients",
                    ]
                )
                continue
            figures = ["", "", ""]
            if np.isfinite(ratio):
                figures = [
                    phrases.whole(observed),
                    f"{expected:,.1f}",
                    f"{ratio:.2f} ({lower:.2f} to {upper:.2f})",
                ]
            rows.append(
                [
                    self.names[k],
                    phrases.whole(n),
                    *figures,
                    Flagged(flag, flag) if flag in (WORSE, BETTER) else flag,
                ]
            )
        return rows

    def chart(self, j: int) -> list[Chart]:
        own = self.rows[j]
        numbers = np.where(self.numbers[own, :1] >= FEW_PATIENTS, self.numbers[own], np.nan)
        if np.isfinite(numbers[:, 3]).sum() < 2:
            return []
        return [center_charts.trend(self.view, list(self.names[own]), numbers[:, 3:], self.flags[own])]


def group_sections(findings: Findings) -> Callable[[int], list[Section]]:
    found: dict[str, list[_Groups]] = {}
    for table in ("years", "groups"):
        views = [view for view in [*findings.primary, *findings.views] if table in view.part.tables]
        outcomes = [view.outcome for view in findings.primary]
        for view in views:
            by = "entry_year" if table == "years" else view.part.facts.option("by")
            seen = [groups.view.outcome for groups in found.get(by, [])]
            if (
                view.measure.key == views[0].measure.key
                and view.outcome in outcomes
                and view.outcome not in seen
            ):
                found.setdefault(by, []).append(_Groups(view, table, by))

    def sections(j: int) -> list[Section]:
        return [
            _section(by, tables, j)
            for by, tables in found.items()
            if j in tables[0].rows and not tables[0].view.too_small[j]
        ]

    return sections


def _section(by: str, tables: list[_Groups], j: int) -> Section:
    words = {"entry_year": "year of entry", "calendar_year": "calendar year"}.get(by) or phrases.readable(
        tables[0].view.part.facts, by
    )
    rows: list[list[str | Flagged]] = []
    for groups in tables:
        rows += [
            [f"{phrases.capital(groups.view.subject)}: {groups.view.measure.short}"],
            *groups.grid_rows(j),
        ]
    blocks: list[Block] = [
        Grid(f"By {words}", [phrases.capital(words), *_HEADER], rows, [False, True, True, True, True, False]),
        Paragraph(
            "With several groups, chance alone will flag one now and then. They do not change the verdict.",
            "aside",
        ),
    ]
    if by in phrases.YEARS and (charts := [chart for groups in tables for chart in groups.chart(j)]):
        blocks.insert(0, Figures(charts))
    return Section("trend" if by in phrases.YEARS else "groups", f"By {words}", blocks)
