"""report.html: the words are rendered here, and a script draws the plots and each center's page."""

import json
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from centerwise._inference.flags import BETTER, WORSE
from centerwise._inputs.labels import label_text
from centerwise._publish.content import Publication, View
from centerwise._publish.findings import Findings, name_of
from centerwise._publish.payload import payload
from centerwise._publish.wording import (
    SECOND_OPINION,
    WORDS,
    bayes_words,
    loss_sentence,
    rule_words,
    words_for,
)
from centerwise._version import __version__

_ASSETS = files("centerwise._publish") / "assets"
_MOST_ROWS = 200
_CHANGES = ["center", "n", "smr_estimate", "smr_flag", "srr_estimate", "srr_flag"]


def _cell(value: Any, column: str = "") -> str:
    if pd.isna(value):
        return ""
    if column.endswith("p_value"):
        return "<0.001" if value < 1e-3 else f"{value:.3f}"
    if column in ("center", "cause", "other_cause") or isinstance(value, str | bool):
        return label_text(value)
    return f"{value:,.0f}" if abs(value) >= 100 or value % 1 == 0 else f"{value:.3g}"


def _heading(column: str) -> str:
    return column.replace("p_value", "p-value").replace("smr", "SMR").replace("srr", "SRR").replace("_", " ")


def _table(table: pd.DataFrame) -> dict[str, Any]:
    names = [str(name) for name in table.columns]
    return {
        "header": [_heading(name) for name in names],
        "numeric": [table[name].dtype.kind in "iuf" and name != "center" for name in names],
        "rows": [
            [_cell(row[name], name) for name in names] for row in table.head(_MOST_ROWS).to_dict("records")
        ],
        "more": max(len(table) - _MOST_ROWS, 0),
    }


def _hazard_ratios(coefficients: pd.DataFrame) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        ratios = {name: np.exp(coefficients[name]) for name in ("estimate", "lower", "upper")}
    table = coefficients.assign(**ratios).drop(columns="se")
    return table.replace(np.inf, np.nan).rename(columns={"estimate": "ratio"})


def _rule(view: View) -> str | None:
    if view.key == "bayes":
        return f"a center was flagged if {bayes_words(view.part.info['bayes'])}"
    return rule_words(view.part.info) if view.part.funnel else None


def _sections(publication: Publication) -> list[dict[str, Any]]:
    """One for each measure, with its views numbered as the script numbers them."""
    views, sections = publication.flagging, list[dict[str, Any]]()
    for method in dict.fromkeys(view.method for view in views if view.part.headline):
        own = [k for k, view in enumerate(views) if view.method == method]
        first = views[own[0]]
        related = [
            p
            for p in publication.parts
            if p.info.get("distribution", 0) == first.part.info.get("distribution")
        ]
        sections.append(
            {
                "id": method,
                "key": first.key,
                "name": name_of(first),
                "words": SECOND_OPINION
                if any(s["key"] == first.key for s in sections)
                else words_for(first.key, first.part.info),
                "rule": _rule(first),
                "views": [(k, views[k].subject, views[k].outcome.favorable) for k in own],
                "notes": list(
                    dict.fromkeys(note for k in own for note in views[k].part.info.get("notes", []))
                ),
                "components": [_table(p.tables["components"]) for p in related if "components" in p.tables],
            }
        )
    return sections


def _checks(view: View) -> dict[str, Any]:
    tests, info = view.part.tables["proportional_hazards"], view.part.info
    return {
        "subject": view.subject,
        "concordance": _cell(round(info["concordance"], 2)),
        "completeness": f"{info['completeness']:.1%}",
        "p_value": _cell(tests["p_value"].iloc[-1], "p_value") if len(tests) else "",
        "doubted": bool(len(tests) and tests["p_value"].iloc[-1] < 0.01),
        "hazards": _table(tests),
        "adjusted": len(tests) > 1,
    }


def report_html(publication: Publication) -> str:
    import jinja2
    from markupsafe import Markup

    findings, info = Findings(publication), publication.info
    data = json.dumps(payload(publication, findings), separators=(",", ":"), allow_nan=False)
    shown = [part for part in publication.parts if part.measure.key == "diagnostics"] or publication.parts[:1]
    own = findings.labels.index(info["only"]) if "only" in info and findings.views else None
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string((_ASSETS / "report.html.jinja").read_text("utf-8")).render(
        info=info,
        title=info.get("title") or "How the centers compare",
        findings=findings,
        loss=loss_sentence(info),
        words=WORDS,
        standouts={flag: findings.standouts(flag, 5) for flag in (WORSE, BETTER)},
        own=None if own is None else {flag: findings.of_center(own, flag) for flag in (WORSE, BETTER)},
        sections=_sections(publication),
        skipped=publication.skipped,
        checks=[_checks(view) for view in publication.views if view.key == "diagnostics"],
        compared=[
            (_table(view.part.tables["agreement"]), _table(view.part.tables["changes"][_CHANGES]))
            for view in publication.views
            if view.key == "compare"
        ],
        models=[
            (
                ", ".join(map(part.outcome_name, part.outcomes)),
                _table(_hazard_ratios(part.tables["coefficients"])),
            )
            for part in shown
            if len(part.tables["coefficients"])
        ],
        version=__version__,
        # With no "<" in it, no label can end the script element.
        data=Markup(data.replace("<", "\\u003c")),
        style=Markup((_ASSETS / "report.css").read_text("utf-8")),
        script=Markup(
            "".join((_ASSETS / f"{name}.js").read_text("utf-8") for name in ("plots", "overview", "center"))
        ),
    )
