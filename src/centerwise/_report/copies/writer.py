"""Writes each center's own copy."""

import math
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

from centerwise._model.document import Report
from centerwise._report.copies.pdf import pdf_content
from centerwise._report.copies.pictures import Pictures
from centerwise._report.html.templates import asset, template
from centerwise._report.typesetting import Typesetter
from centerwise._runtime.messages import track
from centerwise._runtime.threads import chunks, gather

_BATCH = 32


def write_copies(folder: Path, report: Report, names: Mapping[int, str]) -> None:
    """Writes names[j].html and names[j].pdf for each center j that has a name."""
    folder.mkdir(parents=True, exist_ok=True)
    assets = files("centerwise._report.copies") / "assets"
    html, style = template((assets / "copy.html.jinja").read_text("utf-8")), asset("report.css")
    pictures, typesetter = Pictures(report), Typesetter((assets / "copy.typ").read_bytes())
    batches = [list(names)[rows] for rows in chunks(len(names), _BATCH)]
    for batch in track(batches, "Writing the centers' copies", len(batches)):
        # Pages are built on this thread, since whatever builds them need not be safe on several.
        contents = []
        for j in batch:
            page = report.page(j)
            drawn = pictures.of(page, j)
            text = html.render(report=report, page=page, style=style, pictures=drawn, identity=id)
            (folder / f"{names[j]}.html").write_text(text, encoding="utf-8")
            contents.append(pdf_content(report, page, drawn))
        for j, pdf in zip(batch, gather(typesetter.make, contents, size=math.inf), strict=True):
            (folder / f"{names[j]}.pdf").write_bytes(pdf)
