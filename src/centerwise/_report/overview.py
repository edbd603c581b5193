"""The report's overview: the answer, the table of centers, and a section for each measure."""

from dataclasses import replace

import numpy as np

from centerwise._inference.flags import BETTER, WORSE
from centerwise._model import facts, phrases
from centerwise._model.document import (
    Block,
    Card,
    CardList,
    Cards,
    CenterColumn,
    CenterFilter,
    CenterTable,
    Figures,
    Grid,
    Items,
    Paragraph,
    Section,
)
from centerwise._model.publication import Part, Publication, View
from centerwise._profile.findings import Findings
from centerwise._profile.verdicts import ALARM, ALERT
from centerwise._report.plain import without_options
from centerwise._runtime.messages import counted

CAUTION = "A flag is a reason to look closer, not a verdict on care."
_MOST_CARDS = 8


def answer(findings: Findings, own: Card | None) -> Section:
    known, blocks = findings.facts, list[Block]()
    if loss := phrases.loss(known):
        blocks.append(Paragraph("", "callout", loss))
    if own is not None:
        blocks += [
            Cards([CardList("This copy is for", [own])]),
            Paragraph("The other centers appear under codes.", "aside"),
        ]
    blocks.append(Paragraph(" ".join([findings.who(), *_basis_of_results(findings)]), "lead"))
    if not findings.primary:
        return Section(
            "summary", findings.publication.parts[0].measure.title, blocks + _not_run(findings), "Summary"
        )
    blocks.append(Paragraph(f"{findings.chance()} {findings.basis()}", "lead"))
    lists = []
    for flag in (WORSE, BETTER):
        cards, more = findings.standouts(flag, _MOST_CARDS)
        if cards or more:
            link = (
                f"The table has {counted(more, 'more center' if cards else 'such center')}." if more else ""
            )
            lists.append(CardList(f"{flag.capitalize()} than expected", cards, link, f"named-{flag}"))
    if lists:
        blocks.append(Cards(lists))
    caution = "Chance, errors in the data and risks that were not recorded can all raise one."
    if findings.overdispersed():
        caution += (
            " Far more centers are flagged here than chance would give, so centers ordinarily differ, and "
            "a flag alone does not make one unusual."
        )
    blocks.append(Paragraph(caution, "callout", CAUTION))
    return Section("summary", findings.headline(), blocks + _not_run(findings), "Summary")


def _basis_of_results(findings: Findings) -> list[str]:
    roles = findings.facts[facts.COHORT]
    sentences = ["Results are not adjusted for differences between centers' patients."]
    if roles.get("adjust") or findings.facts.option("reference"):
        sentences = ["Results allow for the differences between centers' patients that were recorded."]
    if "time" in roles and phrases.time_unit(findings.facts) == phrases.UNKNOWN_UNIT:
        columns = roles["time"] if isinstance(roles["time"], str) else roles["time"][0]
        sentences.append(f"Time is in the units of the column “{columns}”.")
    return sentences


def _not_run(findings: Findings) -> list[Block]:
    reasons = [f"{item.method}. {without_options(item.reason)}" for item in findings.publication.skipped]
    return [Paragraph("Not run", "heading"), Items(reasons)] if reasons else []


def all_centers(findings: Findings) -> Section:
    publication = findings.publication
    columns = [CenterColumn("Patients", publication.views[0].numbers("n"))]
    for subject in dict.fromkeys(view.subject for view in [*findings.primary, *findings.views]):
        for view, grades in zip(findings.primary, findings.grades, strict=True):
            if view.subject == subject and findings.graded:
                weight = 2 * (grades == ALARM) + (grades == ALERT)
                texts = list(np.where(weight > 0, grades, ""))
                order = weight * np.where(view.flags == BETTER, -1.0, 1.0)
                flags = list(np.where(weight > 0, view.flags, "as expected"))
                columns.append(CenterColumn("Verdict", order, group=subject, flags=flags, texts=texts))
        columns += [_estimates(view) for view in findings.views if view.subject == subject]
    for view in [] if findings.views else publication.views:
        layout = view.part.tables["centers"].layout
        columns += [
            CenterColumn(layout.by_name[name].label, view.numbers(name), 2) for name in view.measure.in_table
        ]
    legend = "A dash is not available. Choose a heading to sort, or a center to open its page."
    if findings.views:
        legend = (
            "▲ is worse and ■ better than expected; figures in brackets are not assessed. Ratios are 1 at "
            f"par. {legend}"
        )
    if findings.graded:
        legend = (
            "An alarm is a flag that stands out even among so many centers, and an alert is a weaker one. "
            f"{legend}"
        )
    table = CenterTable(columns, _filters(findings), 1 if findings.graded else None)
    return Section("centers", "All centers", [table, Paragraph(legend, "aside")], "All centers")


def _estimates(view: View) -> CenterColumn:
    measure = view.measure
    return CenterColumn(
        measure.short + (", points" if measure.percent else ""),
        view.numbers("estimate") * (100 if measure.percent else 1),
        measure.digits,
        signed=measure.percent,
        group=view.subject,
        flags=list(view.flags),
    )


def _filters(findings: Findings) -> list[CenterFilter]:
    filters = []
    for flag in (WORSE, BETTER) if findings.primary else ():
        named = findings.having(findings.named_grade, flag).any(axis=0)
        words = f"alarm: {flag}" if findings.graded else f"flagged as {flag}"
        filters.append(CenterFilter(f"named-{flag}", words, np.flatnonzero(named).tolist()))
        if findings.graded:
            flagged = named | findings.having(ALERT, flag).any(axis=0)
            filters.append(CenterFilter(flag, f"alarm or alert: {flag}", np.flatnonzero(flagged).tolist()))
    return filters


def supporting_views(findings: Findings) -> list[Section]:
    if not findings.views:
        return []
    rows: list[list[str]] = []
    for subject in dict.fromkeys(view.subject for view in [*findings.primary, *findings.views]):
        rows.append([phrases.capital(subject)])
        for tally in (tally for tally in findings.tallies if tally.view.subject == subject):
            primary = (
                " (primary)"
                if any(tally.view is view for view in findings.primary) and len(findings.views) > 1
                else ""
            )
            counts = [f"{count:,}" for count in (tally.assessed, tally.worse, tally.better)]
            rows.append([tally.view.measure.short + primary, *counts, tally.by_chance])
    header = ["Measure", "Centers assessed", "Worse", "Better", "Flags by chance, both kinds"]
    blocks: list[Block] = [Grid("Flags by measure", header, rows, [False, True, True, True, True])]
    if len({view.part.facts.get(facts.NULL) or "theoretical" for view in findings.views}) > 1:
        blocks.append(
            Paragraph(
                "Some measures allow for the ordinary spread between centers. The others allow only for "
                "chance, and so flag more.",
                "aside",
            )
        )
    return [Section("flags", "Flags, beside what chance would give", blocks, "Flags")]


def by_measure(publication: Publication) -> list[list[Part]]:
    """Each measure's parts, with those that hold a verdict first."""
    groups: dict[str, list[Part]] = {}
    for part in sorted(publication.parts, key=lambda part: ("verdicts" not in part.tables, not part.pooled)):
        groups.setdefault(part.measure.key, []).append(part)
    order = {part.measure.key: k for k, part in enumerate(publication.parts)}
    return sorted(
        groups.values(), key=lambda parts: ("verdicts" not in parts[0].tables, order[parts[0].measure.key])
    )


def measure_sections(publication: Publication) -> list[Section]:
    sections, own = [], publication.facts.get(facts.ONLY)
    for parts in by_measure(publication):
        measure = parts[0].measure
        blocks: list[Block] = [Paragraph(f"{measure.meaning} {measure.reading}".strip())]
        if charts := [replace(chart, own=own) for part in parts for chart in part.measure.charts(part)]:
            blocks.append(Figures(charts))
        if parts[0].funnel:
            blocks.append(Paragraph(f"Here {phrases.rule(parts[0].facts)}.", "aside"))
        blocks += [block for part in parts for block in part.measure.blocks(part)]
        sections.append(Section(measure.key, measure.question, blocks, measure.short))
    return sections
