"""Writes each center's own copy."""

import math
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from centerwise._model.document import Report
from centerwise._report.copies.pdf import Typesetter, pdf_content
from centerwise._report.copies.pictures import Pictures
from centerwise._report.html.templates import asset, template
from centerwise._runtime.messages import track
from centerwise._runtime.threads import chunks, gather

_BATCH = 32


def write_copies(folder: Path, report: Report, names: Sequence[str]) -> None:
    """Writes names[j].html and names[j].pdf for the jth center."""
    folder.mkdir(parents=True, exist_ok=True)
    source = (files("centerwise._report.copies") / "assets" / "copy.html.jinja").read_text("utf-8")
    html, style = template(source), asset("report.css")
    pictures, typesetter = Pictures(report), Typesetter()
    batches = chunks(len(names), _BATCH)
    for batch in track(batches, "Writing the centers' copies", len(batches)):
        # Pages are built on this thread, since whatever builds them need not be safe on several.
        contents = []
        for j, name in enumerate(names[batch], batch.start):
            page = report.page(j)
            drawn = pictures.of(page, j)
            text = html.render(report=report, page=page, style=style, pictures=drawn, identity=id)
            (folder / f"{name}.html").write_text(text, encoding="utf-8")
            contents.append(pdf_content(report, page, drawn))
        for name, pdf in zip(names[batch], gather(typesetter.pdf, contents, size=math.inf), strict=True):
            (folder / f"{name}.pdf").write_bytes(pdf)
