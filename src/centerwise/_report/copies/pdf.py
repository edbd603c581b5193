"""A center's page as the JSON from which Typst sets its PDF."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from centerwise._model.document import Block, Figures, Flagged, Grid, Page, Report, SharedFigure
from centerwise._report.style import one_line
from centerwise._report.svg.drawing import Picture

_LETTERS_ACROSS = 108  # of a table's text, on the page
_PADDING = 3  # letters


def pdf_content(report: Report, page: Page, pictures: Mapping[int, Picture]) -> str:
    content = {
        "report": report.title,
        "title": page.title,
        "running": [one_line(report.title, 110), one_line(page.title, 80)],
        "footer": report.footer,
        "opening": [_block(block, pictures) for block in page.opening],
        "sections": [
            {"heading": section.heading, "blocks": [_block(block, pictures) for block in section.blocks]}
            for section in page.sections
        ],
    }
    return json.dumps(content, default=_fields)


def _fields(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else asdict(value)


def _block(block: Block, pictures: Mapping[int, Picture]) -> dict[str, Any]:
    if isinstance(block, Figures):
        return {"kind": "Pictures", "pictures": [pictures[id(chart)] for chart in block.charts]}
    if isinstance(block, SharedFigure):
        return {"kind": "Pictures", "pictures": [pictures[id(block)]]}
    if isinstance(block, Grid):
        return {"kind": "Grid", "widths": _widths(block), **vars(block)}
    return {"kind": type(block).__name__, **vars(block)}


def _widths(grid: Grid) -> list[int]:
    """In letters. If the table is too wide, its widest columns wrap. Typst's own measuring is slow."""
    widths = [max(map(len, name.split()), default=1) + 1 for name in grid.header]
    for row in grid.rows:
        if len(row) == len(widths):
            for k, cell in enumerate(row):
                widths[k] = max(widths[k], len(cell.text) + 3 if isinstance(cell, Flagged) else len(cell))
    widest = _LETTERS_ACROSS
    while widest > 8 and sum(min(width, widest) + _PADDING for width in widths) > _LETTERS_ACROSS:
        widest -= 1
    return [min(width, widest) + _PADDING for width in widths]
