"""The data that the report's script draws from, kept small enough for thousands of centers."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from centerwise._inference.flags import AS_EXPECTED, BETTER, NOT_ASSESSED, WORSE
from centerwise._inputs.labels import label_text
from centerwise._publish.content import Part, Publication, View
from centerwise._publish.findings import Findings, amounts, name_of, phrases
from centerwise._runtime.arrays import Floats, divide

_LETTERS = {WORSE: "w", BETTER: "b", AS_EXPECTED: "e", NOT_ASSESSED: "n"}
_CASE_MIX_CELLS = 120_000


def short(values: Any, digits: int = 4) -> list[float | int | None]:
    """Whole numbers as they are, and others to a few significant digits."""
    return [
        None if not np.isfinite(x) else int(x) if x.is_integer() else float(f"{x:.{digits}g}")
        for x in np.asarray(values, dtype=float).tolist()
    ]


def _notes(table: pd.DataFrame) -> dict[str, Any]:
    codes, texts = pd.factorize(table["note"])
    return {"codes": codes.tolist(), "texts": list(texts)}


def _packed(rows: Floats) -> dict[str, Any]:
    """One byte a point, between each row's own least and greatest."""
    low, high = rows.min(axis=1), rows.max(axis=1)
    levels = np.rint(255 * divide(rows - low[:, None], (high - low)[:, None], 0.0)).astype(np.uint8)
    return {"low": short(low), "high": short(high), "bytes": base64.b64encode(levels.tobytes()).decode()}


def _view(view: View, unit: str) -> dict[str, Any]:
    part, percent = view.part, 100 if view.key == "excess_incidence" else 1
    data: dict[str, Any] = {
        "key": view.key,
        "name": name_of(view),
        "subject": view.subject,
        "headline": part.headline,
        "par": part.measure.null,
        "phrases": phrases(view, unit),
        "flags": "".join(view.centers["flag"].map(_LETTERS)),
        "notes": _notes(view.centers),
        "amount": short(amounts(view)),
        **{name: short(percent * view.numbers(name), 6) for name in ("estimate", "lower", "upper")},
        **{
            name: short(view.numbers(name))
            for name in ("observed", "expected", "rmst")
            if name in view.centers
        },
    }
    if view.key == "cusum":
        data["peak"] = short(view.numbers("peak_worse") / view.numbers("limit_worse"))
        signals = part.tables["signals"]
        when = (
            signals["time"].map(label_text).str.removesuffix(" 00:00:00")
            if "time" in signals and len(signals)
            else [None] * len(signals)
        )
        data["signals"] = list(
            zip(signals["center"].map(label_text), signals["direction"], when, strict=True)
        )
    if part.funnel:
        points, limits, joined = part.funnel
        limits = limits.iloc[:: max(1, len(limits) // 1500)] if joined else limits
        data["funnel"] = {"axis": short(points["axis"]), "label": part.measure.axis, "joined": joined}
        data["funnel"]["limits"] = [short(limits[name]) for name in ("axis", "lower", "upper")]
    return data


def _traces(part: Part, points: int, only: str | None) -> dict[str, Any]:
    assert part.traces is not None
    centers, times, series = part.traces(points)
    names = [label_text(label) for label in centers]
    rows = [k for k, name in enumerate(names) if only in (None, name)]
    dated = times.dtype.kind == "M"
    data: dict[str, Any] = {
        "kind": "cusum" if part.measure.key == "cusum" else "curves",
        "subject": part.outcome_name(part.outcomes[0]),
        "centers": [names[k] for k in rows],
        "dated": dated,
        "times": short(times.astype("datetime64[D]").astype(float) if dated else times, 7),
        "series": [{"name": name, **_packed(values[rows])} for name, values in series.items()],
    }
    if data["kind"] == "curves":
        for packed, outcome in zip(data["series"], part.outcomes, strict=True):
            packed["name"] = part.outcome_name(outcome)
        data["bands"] = [[short(q) for q in np.quantile(v, [0.1, 0.5, 0.9], axis=0)] for v in series.values()]
    return data


def _case_mix(table: pd.DataFrame, labels: list[str]) -> dict[str, Any]:
    """Each center's most unusual terms; all of them, where there is room."""
    most = max(5, _CASE_MIX_CELLS // len(labels))
    table = table.iloc[np.argsort(-table["difference"].abs().to_numpy(), kind="stable")]
    table = table.groupby("center", sort=False).head(most)
    row = pd.Index(labels).get_indexer(pd.Index(table["center"].map(label_text)))
    table, row = table.iloc[order := np.argsort(row, kind="stable")], row[order]
    codes, terms = pd.factorize(table["term"])
    return {
        "bounds": np.searchsorted(row, np.arange(len(labels) + 1)).tolist(),
        "terms": list(terms),
        "term": codes.tolist(),
        "mean": short(table["mean"], 3),
        "rest": short(table["rest_mean"], 3),
        "difference": short(table["difference"].round(2)),
    }


def _checks(view: View, labels: list[str]) -> dict[str, Any]:
    tables = view.part.tables
    data = {name: short(view.numbers(name)) for name in ("relative_risk", "censoring_ratio", "completeness")}
    calibration = {name: short(column.astype(float)) for name, column in tables["calibration"].items()}
    mix = _case_mix(tables["case_mix"], labels) if "case_mix" in tables else None
    return {
        **data,
        "subject": view.subject,
        "notes": _notes(view.centers),
        "calibration": calibration,
        "mix": mix,
    }


def payload(publication: Publication, findings: Findings) -> dict[str, Any]:
    labels, only = findings.labels, publication.info.get("only")
    compared = [view for view in publication.views if view.key == "compare"]
    return {
        "centers": labels,
        "n": short(publication.views[0].numbers("n")),
        "unit": findings.unit,
        "level": publication.info["level"],
        "only": only,
        "suppress": publication.info.get("suppress"),
        "views": [_view(view, findings.unit) for view in publication.flagging],
        "traces": [
            _traces(part, publication.trace_points, only) for part in publication.parts if part.traces
        ],
        "checks": [_checks(view, labels) for view in publication.views if view.key == "diagnostics"],
        "compared": [
            {name: short(view.numbers(name)) for name in ("smr_estimate", "srr_estimate", "flag_changes")}
            for view in compared
        ],
    }
