"""A chart as the report's script reads it."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from centerwise._inputs.labels import label_text
from centerwise._model.chart import (
    Axis,
    Band,
    Bars,
    Caption,
    Chart,
    Dots,
    Layer,
    Level,
    Line,
    Marks,
    Spans,
    Values,
)
from centerwise._report.html.numbers import packed, rounded
from centerwise._report.style import LOOKS, colour, shape

FLAG_CODES = {flag: flag[0] for flag in LOOKS}
_ACROSS, _UP = 500, 200  # pixels
_MOST_SHARED = 200


def chart_data(chart: Chart, positions: Mapping[str, int]) -> dict[str, Any]:
    """`positions` gives each center's place in the report, which is shorter than its label."""
    dated = any(
        np.asarray(layer.x).dtype.kind == "M"
        for layer in chart.layers
        if isinstance(layer, Line | Band | Bars | Dots | Marks)
    )
    return {
        "title": chart.title,
        "x": _axis(chart.x) | {"dated": dated},
        "y": _axis(chart.y),
        "layers": [_layer(layer, chart, positions) for layer in chart.layers],
        "remark": chart.remark,
        "own": None if chart.own is None else _center(chart.own, positions),
    }


def _center(center: object, positions: Mapping[str, int]) -> int | str:
    """A center with no page keeps its label."""
    label = center if isinstance(center, str) else label_text(center)
    return positions.get(label, label)


def _axis(axis: Axis) -> dict[str, Any]:
    data: dict[str, Any] = {"label": axis.label, "log": bool(axis.log), "style": axis.style}
    if axis.range is not None and np.isfinite(axis.range).all():
        data["range"] = [float(end) for end in axis.range]
    if axis.ticks is not None:
        data["ticks"] = [(float(place), text) for place, text in axis.ticks]
    return data


def _layer(layer: Layer, chart: Chart, positions: Mapping[str, int]) -> dict[str, Any]:
    if isinstance(layer, Marks):
        return _marks(layer, positions)
    if isinstance(layer, Caption):
        return {"kind": "caption", "x": [float(layer.x)], "text": layer.text}
    data: dict[str, Any] = {"colour": colour(layer.tone), "label": layer.label}
    across, up = partial(_shared_places, axis=chart.x), partial(packed, axis=chart.y, pixels=_UP)
    match layer:
        case Line():
            data.update(kind="line", style=layer.style, width=float(layer.width), steps=bool(layer.steps))
            data.update(x=across(layer.x), y=up(layer.y))
        case Band():
            data.update(kind="band", steps=bool(layer.steps))
            data.update(hatch=0 if isinstance(layer.tone, str) else int(layer.tone))
            data.update(x=across(layer.x), low=up(layer.low), high=up(layer.high))
        case Bars():
            data.update(kind="bars", width=float(layer.width), x=rounded(layer.x), y=rounded(layer.height))
        case Spans():
            place, reach = (up, across) if layer.lying else (across, up)
            data.update(kind="spans", width=float(layer.width), lying=layer.lying, at=place(layer.at))
            data.update(low=reach(layer.low), high=reach(layer.high))
        case Dots():
            data.update(kind="dots", shape=FLAG_CODES[shape(layer.tone)], faint=layer.faint)
            data.update(x=across(layer.x), y=up(layer.y))
        case Level():
            at = [float(layer.at)] if np.isfinite(layer.at) else []
            data.update(kind="level", upright=layer.upright, dashed=layer.dashed, at=at)
    return data


def _shared_places(values: Values, axis: Axis) -> Any:
    """Thousands of centers' curves have the same times, so those are packed once."""
    values = np.asarray(values)
    if values.size > _MOST_SHARED or values.dtype.kind not in "fM":
        return packed(values, axis, _ACROSS)
    return _packed_bytes(values.tobytes(), values.dtype, axis.log, axis.range and tuple(axis.range))


@lru_cache(16)
def _packed_bytes(content: bytes, kind: np.dtype[Any], log: bool, ends: tuple[float, float] | None) -> Any:
    return packed(np.frombuffer(content, kind), Axis("", log, ends), _ACROSS)


def _marks(marks: Marks, positions: Mapping[str, int]) -> dict[str, Any]:
    data = {
        "kind": "marks",
        "centers": [_center(center, positions) for center in marks.centers],
        "x": rounded(marks.x),
        "y": rounded(marks.y),
        "flags": "".join(FLAG_CODES[flag] for flag in marks.flags),
        "words": {code: marks.words.get(flag, flag) for flag, code in FLAG_CODES.items()},
        "named": [_center(center, positions) for center in marks.named],
    }
    if marks.lower is not None and marks.upper is not None:
        data.update(low=rounded(marks.lower), high=rounded(marks.upper))
    return data
