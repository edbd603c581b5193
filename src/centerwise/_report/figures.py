"""The folder of figures. Each is drawn once as SVG, which Typst turns into PNG and PDF.

Matplotlib would draw it again for each format, at eight times the cost.
"""

import math
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path

from centerwise._inputs.labels import label_text
from centerwise._model.chart import Chart, Marks
from centerwise._report.style import INK, marks_to_name, one_line
from centerwise._report.svg import shapes
from centerwise._report.svg.drawing import WIDE, Drawing
from centerwise._report.typesetting import Typesetter
from centerwise._runtime.messages import track
from centerwise._runtime.threads import stream

_MARGIN, _TITLE, _LINE = 10, 28, 12
_WIDTH = WIDE + 2 * _MARGIN
_HEIGHT = 0.6 * _WIDTH
_PAGE = b"""#set page(width: 8in, height: 4.8in, margin: 0pt)
#image(bytes(sys.inputs.content), format: "svg", width: 100%, height: 100%)"""


def save_charts(folder: Path, charts: Sequence[Chart], formats: Sequence[str]) -> list[str]:
    """Returns the files' names, relative to the folder."""
    if not formats or not charts:
        return []
    (folder / "figures").mkdir(exist_ok=True)
    typesetter = Typesetter(_PAGE)

    def save(chart: Chart) -> list[str]:
        svg, names = figure_svg(chart), [f"figures/{chart.name}.{suffix}" for suffix in formats]
        for name, suffix in zip(names, formats, strict=True):
            (folder / name).write_bytes(
                svg.encode("utf-8") if suffix == "svg" else typesetter.make(svg, suffix)
            )
        return names

    saved = track(stream(save, charts, size=math.inf), "Drawing figures", len(charts))
    return [name for names in saved for name in names]


def figure_svg(chart: Chart) -> str:
    """With every center, and at one size: the axes take the room that the words leave."""
    sketch = Drawing(chart, WIDE, "figure", 300, most_marks=1)
    remark = textwrap.wrap(" ".join(sketch.remarks()).strip(), 130, max_lines=6)
    room = _HEIGHT - _TITLE - _LINE * len(remark) - _MARGIN / 2
    drawing = Drawing(chart, WIDE, "figure", max(round(300 + room - sketch.height), 60), sys.maxsize)
    left, own = drawing.canvas.x.start, None if chart.own is None else label_text(chart.own)
    elements = [
        shapes.text(
            one_line(chart.title, 90), left, -6, "start", fill=INK, font_size=_title_size(chart, left)
        ),
        drawing.background,
        *_names(drawing, own),
        "" if own is None else drawing.rings(own, own),
    ]
    for k, line in enumerate(remark):
        elements.append(shapes.text(line, 6, drawing.height + _LINE * k + 9, "start", 200, font_size=9))
    paper = f'<rect width="{_WIDTH}" height="{_HEIGHT:g}" fill="#fff"/>'
    placed = f'<g transform="translate({_MARGIN} {_TITLE})">{"".join(elements)}</g>'
    size = 'width="8in" height="4.8in" '
    return '<?xml version="1.0" encoding="utf-8"?>\n' + drawing.document(
        paper + placed, _WIDTH, _HEIGHT, size
    )


def _title_size(chart: Chart, left: float) -> float:
    letters = min(max(len(chart.title), 1), 90)
    return round(min(13, (WIDE - left) / (shapes.LETTER * letters)), 1)


def _names(drawing: Drawing, own: str | None) -> list[str]:
    elements, canvas = [], drawing.canvas
    for marks in (layer for layer in drawing.chart.layers if isinstance(layer, Marks)):
        for k in marks_to_name(marks, drawing.chart):
            if (label := label_text(marks.centers[k])) == own:
                continue
            name, x, y = one_line(label, 24), float(canvas.x(marks.x[k])), float(canvas.y(marks.y[k]))
            fits = x + 5 + len(name) * shapes.LETTER * 9 <= WIDE
            at, anchor = (x + 5, "start") if fits else (x - 5, "end")
            elements.append(shapes.text(name, at, y - 4, anchor, fill=INK, font_size=9))
    return elements
