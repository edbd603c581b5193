"""What the report's script draws: the charts, the table of centers, and each center's page."""

import base64
import gzip
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from centerwise._model.chart import Chart
from centerwise._model.document import (
    Block,
    Cards,
    CenterColumn,
    CenterTable,
    Figures,
    Grid,
    Items,
    Page,
    Paragraph,
    Report,
    SharedFigure,
)
from centerwise._report.html.charts import FLAG_CODES, chart_data
from centerwise._report.html.numbers import as_floats
from centerwise._report.style import LOOKS, MOST_NAMED
from centerwise._runtime.arrays import Floats
from centerwise._runtime.messages import track

MOST_PLAIN_PAGES = 600
_CHUNK = 50  # pages that are compressed together


def overview_charts(report: Report) -> dict[int, Chart]:
    """By identity, so that a chart in both the overview and the centers' pages is stored once."""
    blocks = [block for section in report.sections for block in section.blocks]
    charts = [chart for block in blocks if isinstance(block, Figures) for chart in block.charts]
    return {id(chart): chart for chart in [*charts, *report.shared]}


def payload(report: Report, charts: Sequence[Chart]) -> str:
    """JSON with no "<" in it, so that no label can end the script element."""
    positions = {center: j for j, center in enumerate(report.centers)}
    numbers = {id(chart): k for k, chart in enumerate(charts)}
    data = {
        "centers": list(report.centers),
        "titles": list(report.titles),
        "own": report.own,
        "flags": {FLAG_CODES[flag]: {"word": flag, **vars(look)} for flag, look in LOOKS.items()},
        "mostNamed": MOST_NAMED,
        "charts": [chart_data(chart, positions) for chart in charts],
        "shared": [(chart.name, numbers[id(chart)]) for chart in report.shared],
        "table": _table(report),
        **_pages(report, positions),
    }
    return _json(data).replace("<", "\\u003c")


def _fields(value: Any) -> Any:
    """For what JSON does not know: NumPy's values, and the dataclasses inside blocks."""
    return value.tolist() if hasattr(value, "tolist") else vars(value)


def _json(data: Any) -> str:
    return json.dumps(data, separators=(",", ":"), allow_nan=False, check_circular=False, default=_fields)


def _table(report: Report) -> dict[str, Any] | None:
    for section in report.sections:
        for block in section.blocks:
            if isinstance(block, CenterTable):
                return {
                    "section": section.id,
                    "columns": [_column(column) for column in block.columns],
                    "filters": [{"key": choice.key, "rows": list(choice.rows)} for choice in block.filters],
                    "order": block.order,
                }
    return None


def _column(column: CenterColumn) -> dict[str, Any]:
    texts = column.texts
    if texts is None:
        form = f"{'+' if column.signed else ''}z,.{column.digits}f"
        texts = [
            format(value, form).replace("-", "−") if math.isfinite(value) else "–"
            for value in as_floats(column.values).tolist()
        ]
    return {
        "name": column.name,
        "group": column.group,
        "values": _sort_keys(column.values),
        "texts": list(texts),
        "flags": None if column.flags is None else "".join(FLAG_CODES[flag] for flag in column.flags),
    }


def _pages(report: Report, positions: Mapping[str, int]) -> dict[str, Any]:
    count = len(report.centers)
    pages, chunks = [], []
    for j in track(range(count), "Writing the centers' pages", count):
        pages.append(_page(report.page(j), positions))
        if count > MOST_PLAIN_PAGES and (len(pages) == _CHUNK or j == count - 1):
            squeezed = gzip.compress(_json(pages).encode("ascii"), compresslevel=5, mtime=0)
            chunks.append(base64.b64encode(squeezed).decode("ascii"))
            pages = []
    return {"chunks": chunks, "chunkSize": _CHUNK} if chunks else {"pages": pages}


def _page(page: Page, positions: Mapping[str, int]) -> dict[str, Any]:
    return {
        "title": page.title,
        "opening": [_block(block, positions) for block in page.opening],
        "sections": [
            {"heading": section.heading, "blocks": [_block(block, positions) for block in section.blocks]}
            for section in page.sections
        ],
    }


def _block(block: Block, positions: Mapping[str, int]) -> dict[str, Any]:
    if isinstance(block, Figures):
        return {"kind": "Figures", "charts": [chart_data(chart, positions) for chart in block.charts]}
    if isinstance(block, Paragraph | Items | Grid | SharedFigure | Cards):
        return {"kind": type(block).__name__, **vars(block)}
    raise ValueError("The table of centers cannot be on a center's page.")


def _sort_keys(values: Floats) -> list[int | None]:
    """Ranks, which are shorter than the values and keep the order that rounding would lose."""
    numbers = as_floats(values)
    ranks = np.unique(numbers, return_inverse=True)[1].tolist()
    return [None if missing else rank for rank, missing in zip(ranks, np.isnan(numbers), strict=True)]
