"""From values to pixels, and an axis's ticks. The report's scales.js does the same in the browser."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from centerwise._model.chart import Axis, Band, Bars, Caption, Dots, Layer, Level, Line, Marks, Spans, Values
from centerwise._report.html.numbers import as_floats
from centerwise._runtime.arrays import Floats

Ticks = list[tuple[float, str]]


@dataclass(frozen=True)
class Scale:
    """The values from `low` to `high` run from pixel `start` to pixel `end`."""

    low: float
    high: float
    log: bool
    start: float
    end: float

    def __call__(self, values: Values | float, overrun: float = 0) -> Floats:
        """A line may overrun the ends by that many lengths, so that it keeps its slope if clipped."""
        numbers, low, high = as_floats(np.asarray(values)), self.low, self.high
        if self.log:
            numbers, low, high = np.log(np.maximum(numbers, 1e-300)), math.log(low), math.log(high)
        share = np.clip((numbers - low) / (high - low), -overrun, 1 + overrun)
        pixels: Floats = np.round(self.start + (self.end - self.start) * share, 1)
        return pixels


def reach(layer: Layer) -> tuple[list[Values], list[Values]]:
    """The values that a layer puts on the x axis, and on the y axis."""
    match layer:
        case Line() | Dots():
            return [layer.x], [layer.y]
        case Band():
            return [layer.x], [layer.low, layer.high]
        case Bars():
            x = as_floats(layer.x)
            return [x - 0.7 * layer.width, x + 0.7 * layer.width], [layer.height, np.zeros(1)]
        case Spans():
            at, ends = [layer.at], [layer.low, layer.high]
            return (ends, at) if layer.lying else (at, ends)
        case Marks():
            return [layer.x], [values for values in (layer.y, layer.lower, layer.upper) if values is not None]
        case Level():
            at = [np.array([layer.at])]
            return (at, []) if layer.upright else ([], at)
        case Caption():
            return [np.array([layer.x])], []


def range_of(axis: Axis, arrays: Sequence[Values]) -> tuple[float, float]:
    """The axis's own range, or else all the values with a margin. One that starts at 0 gets none there."""
    least = 0 if axis.log else -math.inf
    if axis.range and least < axis.range[0] < axis.range[1] < math.inf:
        return axis.range
    values = np.concatenate([np.empty(0), *map(as_floats, arrays)])
    values = values[np.isfinite(values) & (values > least)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (1.0, 1.0)
    if axis.log:
        factor = (high / low) ** 0.04 if high > low else 2
        return low / factor, high * factor
    margin = 0.04 * (high - low) or 0.1 * abs(low) or 1
    return 0 if low == 0 and axis.ticks is None else low - margin, high + margin


def ticks_of(axis: Axis, ends: tuple[float, float], most: float, dated: bool = False) -> Ticks:
    low, high = ends
    if axis.ticks is not None:
        ticks = list(axis.ticks)
    elif dated:
        ticks = _date_ticks(low, high, most)
    elif axis.log and high >= 4 * low:
        multiples = [1] if 3 * math.log10(high / low) > most + 2 else [1, 2, 5]
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        ticks = [(m * 10.0**k, _text(axis, m * 10.0**k)) for k in powers for m in multiples]
    else:
        places = _round_places(low, high, most, whole=axis.style == "whole")
        ticks = [(place, _text(axis, place)) for place in places]
    return [(place, text) for place, text in ticks if low <= place <= high]


def _round_places(low: float, high: float, most: float, whole: bool) -> list[float]:
    rough = max((high - low) / most, 1 if whole else 0)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next((k for k in (1, 2, 5) if k * power >= rough), 10) * power
    return [float(f"{k * step:.12g}") for k in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _date_ticks(low: float, high: float, most: float) -> Ticks:
    if high - low < 70:
        days = _round_places(low, high, most / 1.5, whole=True)
        return [(day, str(np.datetime64(int(day), "D"))) for day in days]
    step = next((k for k in (1, 2, 3, 6, 12, 24, 60, 120) if (high - low) / 30.4 / k <= most), 1200)
    first = math.floor(low / 30.44 / step) * step
    months = np.arange(first, int(high / 30.44) + 2, step).astype("datetime64[M]")
    texts = np.datetime_as_string(months, "M" if step < 12 else "Y")
    return list(zip(as_floats(months).tolist(), texts.tolist(), strict=True))


def _text(axis: Axis, value: float) -> str:
    if axis.style == "percent":
        text = f"{100 * value:z,.8g}%"
    elif axis.style == "whole":
        text = f"{value:z.0f}"
    else:
        text = f"{abs(value) if axis.style == 'unsigned' else value:z,.8g}"
    return text.replace("-", "−")
