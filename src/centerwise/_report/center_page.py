"""One center's page. It stands alone when printed, and says nothing of any other center."""

import calendar
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from centerwise._inference.flags import AS_EXPECTED, BETTER, NOT_ASSESSED, WORSE
from centerwise._model import center_charts, facts, phrases
from centerwise._model.document import (
    Block,
    Card,
    CardList,
    Cards,
    Flagged,
    Grid,
    Items,
    Page,
    Paragraph,
    Section,
    SharedFigure,
)
from centerwise._model.publication import View
from centerwise._profile.findings import Findings
from centerwise._profile.verdicts import ALARM
from centerwise._report.groups import group_sections
from centerwise._report.overview import CAUTION, by_measure
from centerwise._report.plain import without_options
from centerwise._runtime.messages import counted

_Sections = Callable[[int], list[Section]]


class CenterPages:
    def __init__(self, findings: Findings) -> None:
        self.findings, self.facts, publication = findings, findings.facts, findings.publication
        self._sizes = publication.views[0].numbers("n")
        self._notes = [
            (view.measure.short, view.centers["note"].tolist())
            for view in publication.views
            if "note" in view.centers and (view.measure.in_findings or not view.measure.of_care)
        ]
        self._subjects = list(dict.fromkeys(view.subject for view in [*findings.primary, *findings.views]))
        # A tiny center's place on the axis would tell another hospital how long its patients lived.
        placed = [
            center_charts.funnel(view, view.part.funnel().without(view.too_small))
            if view.part.funnel
            else None
            for view in findings.primary
        ]
        self.shared = [replace(chart, name=f"funnel-{k}") for k, chart in enumerate(placed) if chart]
        measures = by_measure(publication)
        builders: list[tuple[int, _Sections]] = [
            (parts[0].measure.page_order, parts[0].measure.page(parts)) for parts in measures
        ]
        meanings = [
            Paragraph(parts[0].measure.meaning, "aside", f"{parts[0].measure.short}.")
            for parts in measures
            if parts[0].measure.in_findings and "flag" in parts[0].frame("centers")
        ]
        builders += [
            (20, self._place),
            (30, group_sections(findings)),
            (50, self._measures),
            (80, self._remarks),
            (90, lambda j: [Section("meanings", "What the measures mean", meanings)] if meanings else []),
        ]
        self._builders = [builder for _, builder in sorted(builders, key=lambda pair: pair[0])]
        self._scope = _scope(findings)

    def page(self, j: int) -> Page:
        n = self._sizes[j]
        patients = "This center's patients" if np.isnan(n) else f"This center's {counted(int(n), 'patient')}"
        opening: list[Block] = [Paragraph(f"{patients}{self._scope}")]
        if self.findings.primary:
            verdicts = [
                self._verdict(view, grades[j], j)
                for view, grades in zip(self.findings.primary, self.findings.grades, strict=True)
            ]
            opening = [
                Cards([CardList("", [card]) for card in verdicts]),
                *opening,
                Paragraph(CAUTION, "aside"),
            ]
        title = phrases.center_title(self.findings.publication.labels[j])
        return Page(title, opening, [section for builder in self._builders for section in builder(j)])

    def verdict_card(self, j: int) -> Card:
        """All of a center's verdicts on one card."""
        cards = [
            self._verdict(view, grades[j], j)
            for view, grades in zip(self.findings.primary, self.findings.grades, strict=True)
        ]
        flag = next(
            (flag for flag in (WORSE, BETTER) if any(card.flag == flag for card in cards)), AS_EXPECTED
        )
        title = phrases.center_title(self.findings.publication.labels[j])
        return Card(title, flag, lines=[" ".join([f"{card.title}.", *card.lines]) for card in cards])

    def _verdict(self, view: View, grade: str, j: int) -> Card:
        subject, flag = phrases.capital(view.subject), view.flags[j]
        if not view.is_judged(j):
            return Card(f"{subject}: {_why_not_judged(view, j)}", NOT_ASSESSED)
        amounts = self.findings.amounts(view, j)
        if flag == AS_EXPECTED:
            return Card(
                f"{subject}: as expected",
                flag,
                lines=["Any difference from what was expected is within chance."],
                amounts=amounts,
            )
        if not self.findings.graded:
            return Card(f"{subject}: flagged as {flag} than expected", flag, amounts=amounts)
        line = "This is an alert: with so many centers, chance alone raises some flags as strong as this."
        if grade == ALARM:
            line = "This is an alarm: chance is an unlikely cause, even with so many centers."
        return Card(f"{subject}: {flag} than expected", flag, lines=[line], amounts=amounts)

    def _place(self, j: int) -> list[Section]:
        if not self.shared:
            return []
        words = (
            "Each mark is a "
            f"center{'' if self.findings.primary[0].too_small[j] else ', and this one is ringed'}. Marks "
            "between the limits differ from what was expected by no more than chance."
        )
        return [
            Section(
                "place",
                "Among the other centers",
                [*(SharedFigure(chart.name) for chart in self.shared), Paragraph(words, "aside")],
            )
        ]

    def _measures(self, j: int) -> list[Section]:
        rows: list[list[str | Flagged]] = []
        for subject in self._subjects:
            rows.append([phrases.capital(subject)])
            rows += [by_center[j] for own, by_center in self._rows if own == subject]
        header = ["Measure", "Result", f"Estimate ({100 * self.facts[facts.LEVEL]:g}% interval)", "In words"]
        blocks: list[Block] = (
            [Grid("Measures", header, rows, [False] * 4), Paragraph(self._basis, "aside")] if rows else []
        )
        return [Section("measures", "All measures", blocks)] if rows else []

    @cached_property
    def _rows(self) -> list[tuple[str, list[list[str | Flagged]]]]:
        return [(view.subject, _measure_rows(view)) for view in self.findings.views]

    @cached_property
    def _basis(self) -> str:
        return self.findings.basis()

    def _remarks(self, j: int) -> list[Section]:
        sources: dict[str, dict[str, None]] = {}
        for name, notes in self._notes:
            for note in filter(None, notes[j].split("; ")):
                sources.setdefault(note, {})[name] = None
        texts = [
            f"{phrases.capital(without_options(note))} ({', '.join(names)})."
            for note, names in sources.items()
        ]
        if facts.SUPPRESS in self.facts:
            texts.append("This copy has no curves or case mix, because they would reveal small counts.")
        return [Section("notes", "Notes", [Items(texts)])] if texts else []


def _why_not_judged(view: View, j: int) -> str:
    if np.isnan(view.numbers("n")[j]):
        return "withheld to protect small counts"
    return "too few patients to judge" if view.too_small[j] else NOT_ASSESSED


def _measure_rows(view: View) -> list[list[str | Flagged]]:
    """Its row on each center's page."""
    rows: list[list[str | Flagged]] = []
    figures = (_figures(view, name) for name in ("estimate", "lower", "upper"))
    for j, (flag, estimate, lower, upper) in enumerate(zip(view.flags, *figures, strict=True)):
        if not view.is_judged(j):
            rows.append([view.measure.short, _why_not_judged(view, j), "", ""])
            continue
        amount = view.amount(j)
        rows.append(
            [
                view.measure.short,
                flag if flag == AS_EXPECTED else Flagged(flag, flag),
                f"{estimate} ({lower} to {upper})" if lower else estimate,
                f"{amount.figure} {amount.words}" if amount else "",
            ]
        )
    return rows


def _figures(view: View, column: str) -> list[str]:
    values, form = view.numbers(column).tolist(), f".{view.measure.digits}f"
    if view.measure.percent:
        return [
            "" if math.isnan(value) else format(100 * value, f"+{form}").replace("-", "−") for value in values
        ]
    return ["" if math.isnan(value) else format(value, form) for value in values]


def _scope(findings: Findings) -> str:
    """Who was counted, over which dates and to what horizon: the end of a sentence on a center's patients."""
    known = findings.facts
    roles, entered, horizon = known[facts.COHORT], known[facts.ENTERED], known.get(facts.HORIZON)
    text = (
        f" are compared with the {counted(known[facts.PATIENTS], 'patient')} at "
        f"{counted(findings.centers, 'center')}"
    )
    text += f", who entered from {_month(entered[0])} to {_month(entered[1])}." if entered else "."
    if roles.get("period"):
        text += f" Only time at risk from {roles['period'][0]} to {roles['period'][1]} counts."
    if roles.get("landmark"):
        text += (
            " Only patients still followed and free of events after "
            f"{phrases.duration(roles['landmark'], known)} count, and their time starts then."
        )
    if horizon is not None:
        closing = (
            f", or until {str(roles['closing']).removesuffix(' 00:00:00')}" if roles.get("closing") else ""
        )
        text += f" Each was followed for up to {phrases.duration(horizon, known)}{closing}."
    if roles.get("where"):  # its text could name another center
        text += " Only the patients who met the report's criteria are counted."
    return text + (
        ""
        if roles.get("adjust") or known.option("reference")
        else " Results are not adjusted for differences between patients."
    )


def _month(month: str) -> str:
    return f"{calendar.month_name[int(month[5:])]} {month[:4]}"
