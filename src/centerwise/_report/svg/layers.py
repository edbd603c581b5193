"""A chart's layers as SVG. None of them writes a center's label."""

import math
from dataclasses import dataclass, field

import numpy as np

from centerwise._inference.flags import AS_EXPECTED
from centerwise._model.chart import Band, Bars, Caption, Dots, Layer, Level, Line, Marks, Spans
from centerwise._report.html.numbers import as_floats
from centerwise._report.style import INK, LOOKS, colour, counted_flag, one_line, shape
from centerwise._report.svg import shapes
from centerwise._report.svg.scales import Scale
from centerwise._runtime.arrays import Floats

_OVERRUN = 20
_HATCHES = ["", "M0 8L8 0", "M3 4h2", "M0 8L8 0M0 0L8 8", "M0 0L8 8", "M0 4H8"]


@dataclass
class Canvas:
    """`key` starts the ids of its elements. A legend's entry is a sample around (0, 0), and its words.

    A layer with over `most_marks` marks is thinned.
    """

    key: str
    x: Scale
    y: Scale
    most_marks: int
    elements: list[str] = field(default_factory=list)
    legend: list[tuple[str, str]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    thinned_from: int = 0  # centers

    def add(self, element: str, sample: str, label: str | None) -> None:
        self.elements.append(element)
        if label:
            self.legend.append((sample, one_line(label, 44)))

    def clipped(self, element: str) -> str:
        return f'<g clip-path="url(#{self.key}-clip)">{element}</g>'


def draw_layer(canvas: Canvas, layer: Layer) -> None:
    match layer:
        case Line():
            _line(canvas, layer)
        case Band():
            _band(canvas, layer)
        case Bars():
            _bars(canvas, layer)
        case Spans():
            _spans(canvas, layer)
        case Dots():
            _dots(canvas, layer)
        case Marks():
            _marks(canvas, layer)
        case Level():
            _level(canvas, layer)
        case Caption():
            x, y = float(canvas.x(layer.x)) + 3, canvas.y.end + 10
            words = one_line(layer.text, 40)
            canvas.elements.append(shapes.text(words, x, y, "start", fill=INK, font_weight="bold"))


def _rows(*columns: Floats) -> Floats:
    rows = np.column_stack(columns)
    whole: Floats = rows[~np.isnan(rows).any(axis=1)]
    return whole


def _thinned(rows: Floats, most: int) -> list[list[float]]:
    """An even sample from left to right, chosen by place alone."""
    if most < len(rows):
        chosen = np.linspace(0, len(rows) - 1, most).astype(int)
        rows = rows[np.lexsort(rows.T[::-1])[chosen]]
    kept: list[list[float]] = rows.tolist()
    return kept


def _runs(columns: list[Floats], steps: bool, most: int) -> list[Floats]:
    """The rows between gaps. The first column is x."""
    rows = np.column_stack(columns)
    runs = []
    for piece in np.split(rows, np.flatnonzero(np.isnan(rows).any(axis=1))):
        run = piece[~np.isnan(piece).any(axis=1)]
        if len(run) > 2 * most:
            run = run[np.linspace(0, len(run) - 1, 2 * most).astype(int)]
        if steps:
            doubled = np.repeat(run, 2, axis=0)
            run = np.column_stack((doubled[1:, 0], doubled[:-1, 1:]))
        if len(run):
            runs.append(run)
    return runs[:: 1 + len(runs) // most]


def _through(points: Floats) -> str:
    moves = np.append(True, (points[1:] != points[:-1]).any(axis=1))
    return "M" + " ".join(map(str, points[moves].ravel().tolist()))


def _area_sample(fill: str) -> str:
    return shapes.path("M-7 -4h14v8h-14z", fill)


def _line(canvas: Canvas, line: Line) -> None:
    columns = [canvas.x(line.x, _OVERRUN), canvas.y(line.y, _OVERRUN)]
    if line.style == "ticks":
        points = _thinned(_rows(*columns), canvas.most_marks)
        pieces, sample = [f"M{x} {y}m-2 0h4" for x, y in points], "M-3 0h6"
    else:
        pieces, sample = [_through(run) for run in _runs(columns, line.steps, canvas.most_marks)], "M-7 0h14"
    look = (colour(line.tone), line.width, line.style)
    canvas.add(canvas.clipped(shapes.stroke(pieces, *look)), shapes.stroke(sample, *look), line.label)


def _band(canvas: Canvas, band: Band) -> None:
    columns = [canvas.x(band.x, _OVERRUN), canvas.y(band.low, _OVERRUN), canvas.y(band.high, _OVERRUN)]
    runs = _runs(columns, band.steps, canvas.most_marks)
    pieces = [_through(np.vstack((run[:, :2], run[::-1, ::2]))) + "z" for run in runs]
    area, sample = shapes.path(pieces, colour(band.tone)), _area_sample(colour(band.tone))
    if not isinstance(band.tone, str) and (hatch := _HATCHES[band.tone % len(_HATCHES)]):
        name, lines = f"{canvas.key}-{len(canvas.elements)}", shapes.stroke(hatch, "#fff")
        area += f'<pattern id="{name}" width="8" height="8" patternUnits="userSpaceOnUse">{lines}</pattern>'
        area += shapes.path(pieces, f"url(#{name})")
        sample += _area_sample(f"url(#{name})")
    canvas.add(canvas.clipped(area), sample, band.label)


def _bars(canvas: Canvas, bars: Bars) -> None:
    x, base = as_floats(bars.x), float(canvas.y(0))
    rows = _rows(canvas.x(x - bars.width / 2), canvas.x(x + bars.width / 2), canvas.y(bars.height))
    pieces = [f"M{left} {base}V{top}H{right}V{base}z" for left, right, top in rows.tolist()]
    canvas.add(shapes.path(pieces, colour(bars.tone)), _area_sample(colour(bars.tone)), bars.label)


def _spans(canvas: Canvas, spans: Spans) -> None:
    if spans.lying:
        rows = _rows(canvas.y(spans.at), canvas.x(spans.low), canvas.x(spans.high))
        pieces = [f"M{low} {at}H{high}" for at, low, high in _thinned(rows, canvas.most_marks)]
        sample = "M-7 0h14"
    else:
        rows = _rows(canvas.x(spans.at), canvas.y(spans.low), canvas.y(spans.high))
        pieces = [f"M{at} {low}V{high}" for at, low, high in _thinned(rows, canvas.most_marks)]
        sample = "M0 -5v10"
    tone = colour(spans.tone)
    canvas.add(shapes.stroke(pieces, tone, spans.width), shapes.stroke(sample, tone), spans.label)


def _radius(count: int) -> float:
    if count <= 150:
        return 3.2
    return 2.1 if count <= 1000 else 1.4


def _dots(canvas: Canvas, dots: Dots) -> None:
    points = [(x, y) for x, y in _thinned(_rows(canvas.x(dots.x), canvas.y(dots.y)), canvas.most_marks)]
    flag, tone = shape(dots.tone), colour(dots.tone)
    radius, opacity = (1.2, 0.3) if dots.faint else (_radius(len(points)), 1)
    sample = shapes.marks(flag, [(0, 0)], 3, tone)
    canvas.add(shapes.marks(flag, points, radius, tone, opacity), sample, dots.label)


def _marks(canvas: Canvas, marks: Marks) -> None:
    x, y, flags = as_floats(marks.x), as_floats(marks.y), np.asarray(marks.flags, dtype=object)
    placed = np.isfinite(x) & np.isfinite(y)
    count = int(placed.sum())
    drawn = min(count, canvas.most_marks)
    ends = [np.full(len(x), np.nan) if end is None else canvas.y(end) for end in (marks.lower, marks.upper)]
    rows = np.column_stack((canvas.x(x), canvas.y(y), *ends))
    for flag, look in LOOKS.items():
        chosen = placed & (flags == flag)
        if not chosen.any():
            continue
        # A rare flag keeps all its marks.
        kept = _thinned(rows[chosen], max(math.ceil(drawn * chosen.sum() / count), 50))
        strokes = [f"M{at} {low}V{high}" for at, _, low, high in kept if not math.isnan(low + high)]
        canvas.elements.insert(0, shapes.stroke(strokes, look.tint, 1.5 if count <= 150 else 0.6))
        opacity = 0.6 if flag == AS_EXPECTED and count > 150 else 1
        element = shapes.marks(flag, [(row[0], row[1]) for row in kept], _radius(drawn), look.colour, opacity)
        sample = shapes.marks(flag, [(0, 0)], 3, look.colour)
        canvas.add(element, sample, counted_flag(marks, flag, int(chosen.sum())))
    if count > drawn:
        canvas.thinned_from = max(canvas.thinned_from, count)
    outside = (x < canvas.x.low) | (x > canvas.x.high) | (y < canvas.y.low) | (y > canvas.y.high)
    if beyond := int(np.sum(placed & outside)):
        canvas.remarks.append(f"Beyond the scale, and drawn at its edge: {beyond:,}.")


def _level(canvas: Canvas, level: Level) -> None:
    along, across = (canvas.x, canvas.y) if level.upright else (canvas.y, canvas.x)
    if not along.low <= level.at <= along.high:
        return
    at = float(along(level.at))
    line = f"M{at} {across.start}V{across.end}" if level.upright else f"M{across.start} {at}H{across.end}"
    look = (colour(level.tone), 0.9, "dashed" if level.dashed else "solid")
    canvas.add(shapes.stroke(line, *look), shapes.stroke("M-7 0h14", *look), level.label)
