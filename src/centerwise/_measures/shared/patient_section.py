"""The section of a center's page that sets its patients beside the rest."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from centerwise._model import facts, phrases
from centerwise._model.document import Block, Grid, Paragraph, Section
from centerwise._model.publication import Part
from centerwise._model.tables import CENTER, Column, Layout, Role
from centerwise._runtime.arrays import Floats

CHARACTERISTICS = Layout(
    "Each center's patients beside the rest",
    (
        CENTER,
        Column("column", Role.KEY, "Column"),
        Column("level", Role.KEY, "Level"),
        Column("count", Role.CASE_MIX, "Patients"),
        Column("rest_count", Role.CASE_MIX, "Patients elsewhere"),
        Column("mean", Role.CASE_MIX, "Mean"),
        Column("rest_mean", Role.CASE_MIX, "Mean elsewhere"),
    ),
    listed=False,
)


class PatientSections:
    """A center's patients beside the rest: their predicted risk, their follow-up and their covariates."""

    def __init__(self, parts: Sequence[Part]) -> None:
        first = parts[0]
        self.views = [part.views[0] for part in parts]
        self.adjusted = bool(first.facts[facts.COHORT].get("adjust"))
        table = first.frame("characteristics") if "characteristics" in first.tables else pd.DataFrame()
        self.rows: dict[int, Floats] = {}
        if self.adjusted and len(table):
            position = pd.Index(first.labels).get_indexer(pd.Index(table["center"]))
            numbers = table[["count", "rest_count", "mean", "rest_mean"]].to_numpy(dtype=float)
            by_center = pd.Series(position).groupby(position).indices
            self.rows = {int(position[rows[0]]): numbers[rows] for rows in by_center.values()}
            one = table[position == position[0]]
            self.names = [
                _name(first, column, level) for column, level in zip(one["column"], one["level"], strict=True)
            ]
            self.is_number = (one["level"] == "").tolist()

    def __call__(self, j: int) -> list[Section]:
        blocks: list[Block] = [Paragraph(words)] if (words := self._words(j)) else []
        if j in self.rows:
            blocks += self._table(self.rows[j], self.views[0].numbers("n")[j])
        return [Section("patients", "These patients beside the rest", blocks)] if blocks else []

    def _words(self, j: int) -> str:
        risks = [
            f"{view.numbers('relative_risk')[j]:.2f} times as high for {view.subject}"
            for view in self.views
            if np.isfinite(view.numbers("relative_risk")[j])
        ]
        sentences = []
        if risks and self.adjusted:
            sentences.append(
                f"Beside other centers' patients, the predicted risk here is {phrases.joined(risks)}."
            )
        if self.views[0].time is not None and np.isfinite(
            complete := self.views[0].numbers("completeness")[j]
        ):
            sentences.append(f"Follow-up is {phrases.percent(complete)} complete.")
        return " ".join(sentences)

    def _table(self, numbers: Floats, analysed: float) -> list[Block]:
        (here, elsewhere, _, _), *lines = numbers.tolist()
        rows = [["Patients", f"{here:,.0f}", f"{elsewhere:,.0f}"]]
        for name, is_number, line in zip(self.names[1:], self.is_number[1:], lines, strict=True):
            count, rest_count, mean, rest_mean = line
            if is_number:
                rows.append([name, _mean(mean), _mean(rest_mean)])
            else:
                rows.append([name, _share(count, here), _share(rest_count, elsewhere)])
        blocks: list[Block] = [
            Grid("Patients", ["", "This center", "Other centers"], rows, [False, True, True])
        ]
        if here > analysed:
            words = f"This table includes {here - analysed:,.0f} here who could not be analysed."
            blocks.append(Paragraph(words, "aside"))
        return blocks


def _name(part: Part, column: str, level: str) -> str:
    words = phrases.readable(part.facts, column)
    return f"{words}: {phrases.readable(part.facts, column, level)}" if level else f"{words} (mean)"


def _mean(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:z,.2f}" if abs(value) < 10 else f"{value:,.1f}"


def _share(count: float, patients: float) -> str:
    return f"{count:,.0f} ({count / patients:.0%})" if patients else ""
