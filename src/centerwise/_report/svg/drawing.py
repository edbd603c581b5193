"""A chart as SVG: drawn once, and then marked for each center that receives it."""

from dataclasses import dataclass
from functools import cached_property
from html import escape

import numpy as np

from centerwise._inputs.labels import label_text
from centerwise._model.chart import Axis, Chart, Marks
from centerwise._report.style import GRID, INK, LOOKS, one_line
from centerwise._report.svg import shapes
from centerwise._report.svg.layers import Canvas, draw_layer
from centerwise._report.svg.scales import Scale, Ticks, range_of, reach, ticks_of

WIDE, NARROW = 680, 330  # pixels, for a whole row and for half of one
MOST_MARKS = 600  # or else each copy would grow with the number of centers
_LONGEST_UPRIGHT = 16  # letters
_FONT, _TOP, _RULE = 10, 10, "#8a95a1"


@dataclass(frozen=True)
class Picture:
    title: str
    svg: str
    remark: str


class Drawing:
    """`key` must differ between the drawings of one document. `tall` is the height within the axes."""

    def __init__(
        self, chart: Chart, width: int, key: str, tall: float | None = None, most_marks: int = MOST_MARKS
    ) -> None:
        self.chart, self.width = chart, width
        self._upright = _upright_names(chart.x, width)
        self._below = 30 + shapes.LETTER * _FONT * max((len(name) - 1 for name in self._upright), default=0)
        self.description = one_line(f"{chart.title}: {chart.y.label} by {chart.x.label}", 300)
        self.canvas, frame = self._frame(key, tall or (190 if width == WIDE else 140), most_marks)
        for layer in chart.layers:
            draw_layer(self.canvas, layer)
        legend, self.height = self._legend(self.canvas.y.start + self._below + 18)
        self.background = "".join([*frame, *self.canvas.elements, *legend])

    @cached_property
    def marks(self) -> list[tuple[Marks, dict[str, int]]]:
        """With each center's position."""
        return [
            (layer, {label_text(center): k for k, center in enumerate(layer.centers)})
            for layer in self.chart.layers
            if isinstance(layer, Marks)
        ]

    def picture(self, center: str, title: str) -> Picture:
        rings, remarks = self.rings(center, title), self.remarks()
        if count := self.canvas.thinned_from:
            remarks.append(f"A sample of the {count:,} centers is drawn; the legend counts them all.")
        if self.marks and not rings:
            remarks.append(f"{title} is not in this chart.")
        svg = self.document(self.background + rings, self.width, self.height)
        return Picture(self.chart.title, svg, " ".join(remarks).strip())

    def rings(self, center: str, title: str) -> str:
        return "".join(self._ring(marks, at[center], title) for marks, at in self.marks if center in at)

    def remarks(self) -> list[str]:
        return [self.chart.remark, *dict.fromkeys(self.canvas.remarks)]

    def document(self, elements: str, width: float, height: float, size: str = "") -> str:
        """`size` has the attributes that a file of its own needs."""
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:g} {height:g}" {size}role="img" '
            f'aria-label="{escape(self.description)}" font-family="DejaVu Sans, Verdana, sans-serif" '
            f'style="font-size:{_FONT}px">{elements}</svg>'
        )

    def _frame(self, key: str, tall: float, most_marks: int) -> tuple[Canvas, list[str]]:
        chart, reaches = self.chart, [reach(layer) for layer in self.chart.layers]
        xs, ys = [x for xs, _ in reaches for x in xs], [y for _, ys in reaches for y in ys]
        across, up = range_of(chart.x, xs), range_of(chart.y, ys)
        y_ticks = [(place, one_line(words, 20)) for place, words in ticks_of(chart.y, up, min(tall / 24, 8))]
        left = max(44, 24 + 7 * max((len(words) for _, words in y_ticks), default=0))
        right, bottom = self.width - 12, _TOP + tall
        x, y = Scale(*across, chart.x.log, left, right), Scale(*up, chart.y.log, bottom, _TOP)
        box = f'<rect x="{left}" y="{_TOP - 1}" width="{right - left}" height="{tall + 2}"/>'
        frame = [f'<clipPath id="{key}-clip">{box}</clipPath>']
        for place, words in y_ticks:
            at = float(y(place))
            frame += [
                shapes.stroke(f"M{left} {at}H{right}", GRID),
                shapes.text(words, left - 5, at + 3.5, "end"),
            ]
        dated = any(np.asarray(values).dtype.kind == "M" for values in xs)
        x_ticks = ticks_of(chart.x, across, (right - left) / 50, dated)
        frame += self._x_ticks([(float(x(place)), words) for place, words in sorted(x_ticks)], bottom)
        frame.append(shapes.stroke(f"M{left} {bottom}H{right}", _RULE))
        size = _fitted(chart.x.label, right - left + 20)
        frame.append(shapes.text(chart.x.label, (left + right) / 2, bottom + self._below, font_size=size))
        size = _fitted(chart.y.label, bottom + 30)
        middle = max((_TOP + bottom) / 2, len(chart.y.label) * shapes.LETTER * size / 2)
        frame.append(shapes.text(chart.y.label, -middle, 10, transform="rotate(-90)", font_size=size))
        return Canvas(key, x, y, most_marks), frame

    def _x_ticks(self, ticks: Ticks, bottom: float) -> list[str]:
        elements, free = [], 0.0
        for at, words in ticks:
            elements.append(shapes.stroke(f"M{at} {bottom}v4", _RULE))
            half = len(words) * shapes.LETTER * _FONT / 2
            if self._upright:
                name = one_line(words, _LONGEST_UPRIGHT)
                elements.append(
                    shapes.text(name, -bottom - 7, at + 3, "end", transform="rotate(-90)", font_size=9)
                )
            # A text that would run into the one before it is left out.
            elif (middle := min(at, self.width - half)) - half >= free:
                elements.append(shapes.text(words, middle, bottom + 15))
                free = middle + half + 4
        return elements

    def _legend(self, y: float) -> tuple[list[str], float]:
        """The elements, and the height of the whole drawing."""
        if not self.canvas.legend:
            return [], y - 12
        left = x = self.canvas.x.start
        elements = []
        for sample, words in self.canvas.legend:
            width = 18 + len(words) * shapes.LETTER * _FONT
            if x > left and x + width > self.width:
                x, y = left, y + 14
            elements.append(f'<g transform="translate({x + 7:.1f} {y - 3.5})">{sample}</g>')
            elements.append(shapes.text(words, x + 18, y, "start"))
            x += width + 8
        return elements, y + 5

    def _ring(self, marks: Marks, k: int, title: str) -> str:
        """The center's own mark is drawn again, because thinning may have left it out."""
        if not (np.isfinite(marks.x[k]) and np.isfinite(marks.y[k])):
            return ""
        x, y, flag = float(self.canvas.x(marks.x[k])), float(self.canvas.y(marks.y[k])), marks.flags[k]
        elements = [f'<circle cx="{x}" cy="{y}" r="8" fill="#fff" stroke="{INK}" stroke-width="1.8"/>']
        if marks.lower is not None and marks.upper is not None and marks.lower[k] <= marks.upper[k]:
            low, high = self.canvas.y(np.array([marks.lower[k], marks.upper[k]])).tolist()
            elements.append(shapes.stroke(f"M{x} {low}V{high}", INK, 1.3))
        elements.append(shapes.marks(flag, [(x, y)], 3.6, LOOKS[flag].colour))
        words = one_line(title, 40 if self.width == WIDE else 20)
        width = len(words) * 0.66 * _FONT + 6
        left = x + 11 if x + 11 + width <= self.width else max(x - 11 - width, 0)
        at, anchor = (left + 2, "start") if left > x else (left + width - 2, "end")
        top = max(y - 19, 1)
        # The other centers' marks show through.
        box = f"M{left:.1f} {top:.1f}h{width:.1f}v15h{-width:.1f}z"
        elements.append(shapes.path(box, "#fff", fill_opacity=0.7))
        elements.append(shapes.text(words, at, top + 11, anchor, fill=INK, font_weight="bold"))
        return "".join(elements)


def _upright_names(axis: Axis, width: int) -> list[str]:
    """The given ticks' texts, if any is too long for its share of the axis. They may name centers."""
    texts = [text for _, text in axis.ticks or []]
    longest = max(map(len, texts), default=0) * shapes.LETTER * _FONT + 6
    fits = longest * (len(texts) + 1) <= width - 80
    return [] if fits else [one_line(text, _LONGEST_UPRIGHT) for text in texts]


def _fitted(label: str, room: float) -> float:
    """A font size at which the label fits, if it can still be read."""
    return round(min(_FONT, max(6.5, room / (shapes.LETTER * max(len(label), 1)))), 1)
