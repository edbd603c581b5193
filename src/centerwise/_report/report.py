"""From a publication to the report, as a document that every renderer draws."""

from dataclasses import replace

from centerwise._inputs.labels import label_text
from centerwise._model import facts, phrases
from centerwise._model.document import Report
from centerwise._model.publication import Publication
from centerwise._profile.findings import Findings
from centerwise._report import closing, overview
from centerwise._report.center_page import CenterPages
from centerwise._version import __version__


def build_report(publication: Publication) -> Report:
    known, findings = publication.facts, Findings(publication)
    centers = [label_text(label) for label in publication.labels]
    own = centers.index(known[facts.ONLY]) if facts.ONLY in known else None
    pages = CenterPages(findings)
    source = "" if known[facts.SOURCE] in ("the table", "withheld") else f" from {known[facts.SOURCE]}"
    return Report(
        title=known.get(facts.TITLE) or "How the centers compare",
        sections=[
            overview.answer(findings, None if own is None else replace(pages.verdict_card(own), center=own)),
            overview.all_centers(findings),
            *overview.supporting_views(findings),
            *overview.measure_sections(publication),
            closing.exclusions(findings),
            closing.methods(findings),
        ],
        centers=centers,
        titles=[phrases.center_title(label) for label in publication.labels],
        page=pages.page,
        shared=pages.shared,
        footer=f"Made by centerwise {__version__}{source}.",
        own=own,
    )
