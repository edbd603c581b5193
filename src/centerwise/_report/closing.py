"""The report's last sections: what was left out, and the methods as a paper would give them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from centerwise._model import facts, phrases
from centerwise._model.document import Block, Grid, Items, Paragraph, Section
from centerwise._model.facts import Facts
from centerwise._model.grids import grid
from centerwise._model.publication import Part
from centerwise._model.tables import Column, Role, Table
from centerwise._profile.findings import Findings
from centerwise._report.plain import without_options
from centerwise._runtime.messages import counted, listing
from centerwise._version import __version__


def _by_name(counts: Mapping[str, Any]) -> str:
    return listing([f"{name} ({count})" for name, count in counts.items()], 15)


def exclusions(findings: Findings) -> Section:
    known = findings.facts
    rows = {
        name: count if isinstance(count, str) else f"{count:,}"
        for name, count in known[facts.ROW_COUNTS].items()
    }
    texts = ["No rows were left out."]
    if known[facts.DROPPED_ROWS] or known[facts.ROW_COUNTS]["filtered"]:
        texts = [
            f"Rows read: {rows['read']}. Outside the chosen patients or dates: {rows['filtered']}. Left out "
            f"for missing values: {known[facts.DROPPED_ROWS]}. Analysed: {rows['analysed']}."
        ]
    for words, counts in (
        ("by column", known[facts.DROPPED_BY_COLUMN]),
        ("by center", known[facts.DROPPED_BY_CENTER]),
    ):
        if counts:
            texts.append(f"Missing values {words}: {_by_name(counts)}.")
    if findings.views:
        texts.append(
            "A center that is too small or too briefly followed for a measure is not assessed on it; its "
            "page says why."
        )
    if least := known.get(facts.SUPPRESS):
        texts.append(
            f"Counts from 1 to {least - 1} are hidden, along with the figures, charts, dates and model "
            "terms that would reveal them."
        )
    if known.get(facts.ANONYMIZE):
        texts.append("Centers appear under codes.")
    blocks: list[Block] = [Paragraph(text) for text in texts]
    if known[facts.WARNINGS]:
        blocks.append(Items([without_options(warning) for warning in known[facts.WARNINGS]]))
    return Section("exclusions", "Exclusions and warnings", blocks, "Exclusions")


def methods(findings: Findings) -> Section:
    known, parts, cited = findings.facts, findings.publication.parts, list[str]()
    adjust, horizon = known[facts.COHORT].get("adjust"), known.get(facts.HORIZON)
    cut = "" if horizon is None else f"with follow-up cut at {phrases.duration(horizon, known)}, "
    sentences = [
        f"We compared {counted(findings.centers, 'center')} on {counted(known[facts.PATIENTS], 'patient')}, "
        f"{cut}" + (f"adjusting for {adjust}." if adjust else "without risk adjustment.")
    ]
    if known[facts.DROPPED_ROWS]:
        sentences.append(f"We excluded {counted(known[facts.DROPPED_ROWS], 'row')} with missing values.")
    for part in parts:
        citation = part.measure.citation
        if citation and citation not in cited:
            cited.append(citation)
        if sentence := part.measure.methods_sentence(part.facts):
            sentences.append(f"{sentence} [{cited.index(citation) + 1}]." if citation else f"{sentence}.")
    for rule in dict.fromkeys(phrases.rule(part.facts) for part in parts if part.funnel):
        names = dict.fromkeys(
            part.measure.short for part in parts if part.funnel and phrases.rule(part.facts) == rule
        )
        sentences.append(f"For flagging by {phrases.joined(list(names))}, {rule.replace(' is ', ' was ')}.")
    if findings.graded:
        lead, test = findings.primary[0], "survived a false discovery rate of 5% (Benjamini–Hochberg)"
        if lead.part.facts.get(facts.MULTIPLICITY) not in (None, "none"):
            test = "held at 5% after that allowance for the number of centers"
        sentences.append(
            f"The primary measure was the {lead.measure.short}, and its flags were graded as alarms where "
            f"they {test}."
        )
    sentences.append(
        f"Intervals are at the {100 * known[facts.LEVEL]:g}% level. Analyses used centerwise {__version__}."
    )
    blocks: list[Block] = [Paragraph(" ".join(dict.fromkeys(sentences))), Items(cited, numbered=True)]
    first = [
        part for part in parts if part.measure.key == (findings.primary or parts[0].views)[0].measure.key
    ]
    blocks += [
        _model(part) for part in first if "coefficients" in part.tables and len(part.frame("coefficients"))
    ]
    return Section("methods", "Methods", blocks, "Methods")


def _model(part: Part) -> Grid:
    """The coefficients as ratios."""
    table = part.tables["coefficients"]
    with np.errstate(over="ignore"):
        ratios = {name: np.exp(table.frame[name]) for name in ("estimate", "lower", "upper")}
    terms = [_readable_term(term, part.facts) for term in table.frame["term"]]
    frame = table.frame.assign(**ratios, term=terms).drop(columns="se").replace(np.inf, np.nan)
    layout = table.layout.plus(Column("estimate", Role.DERIVED, "Ratio"))
    return grid(
        Table(layout, frame), f"The risk model: {', '.join(view.subject for view in part.views)}", folded=True
    )


def _readable_term(term: str, known: Facts) -> str:
    def factor(text: str) -> str:
        column, bracket, level = text.removesuffix("]").partition("[")
        column = column[2:-1] if column.startswith("C(") and column.endswith(")") else column
        name = phrases.readable(known, column)
        return f"{name}: {phrases.readable(known, column, level)}" if bracket else name

    return " × ".join(map(factor, re.split(r":(?![^\[]*\])", term)))
