"""Charts for `.plot()`. Matplotlib is imported only when one is drawn."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from centerwise._inference.flags import AS_EXPECTED, BETTER, NOT_ASSESSED, WORSE
from centerwise._inputs.labels import label_text
from centerwise._model.chart import Axis, Band, Bars, Caption, Chart, Dots, Layer, Level, Line, Marks, Spans
from centerwise._report.style import (
    GREY,
    GRID,
    INK,
    LOOKS,
    colour,
    counted_flag,
    marks_to_name,
    one_line,
    shape,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDTH, _HEIGHT = 8.0, 4.8
_MARKERS: dict[str, dict[str, Any]] = {
    NOT_ASSESSED: {"marker": "x", "linewidths": 0.7},
    AS_EXPECTED: {"marker": "o", "linewidths": 0},
    BETTER: {"marker": "s", "linewidths": 0},
    WORSE: {"marker": "^", "linewidths": 0},
}
_HATCHES = ["", "///", "...", "xxx", "\\\\\\", "ooo"]
_HUGE = 2000  # points in a layer; beyond this, vector formats hold it as a picture
_LINE = 0.19  # inches for a line of small text


def draw(chart: Chart, ax: "Axes | None" = None) -> "Axes":
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(_WIDTH, _HEIGHT), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=GRID, linewidth=0.8)
    ax.set_axisbelow(True)
    for layer in chart.layers:
        _draw_layer(ax, layer, chart)
    _set_axis(ax, "x", chart.x)
    _set_axis(ax, "y", chart.y)
    _add_legend(ax)
    pad = 8 + 72 * _LINE * _legend_rows(ax)
    ax.set_title(_plain(chart.title, 90), loc="left", fontsize=11, color=INK, y=1, pad=pad)
    if lines := _remark(chart):
        ax.annotate(
            "\n".join(_plain(line, 200) for line in lines),
            (0, 0),
            xycoords=("axes fraction", ax.xaxis.label),
            xytext=(0, -5),
            textcoords="offset points",
            va="top",
            fontsize=8,
            color=GREY,
            annotation_clip=False,
        )
    return ax


def _plain(text: object, longest: int = 60) -> str:
    """A label that matplotlib will not parse as mathematics."""
    return one_line(text, longest).replace("$", r"\$")


def _label(text: str | None) -> str | None:
    if text is None:
        return None
    # Matplotlib's legend leaves out labels that start with an underscore.
    return " " + _plain(text) if text.startswith("_") else _plain(text)


def _remark(chart: Chart) -> list[str]:
    beyond = 0
    for layer in chart.layers:
        if isinstance(layer, Marks) and chart.y.range:
            beyond += int(np.sum((layer.y < min(chart.y.range)) | (layer.y > max(chart.y.range))))
    text = f"{chart.remark} Beyond the scale: {beyond:,}." if beyond else chart.remark
    return textwrap.wrap(text.strip(), 115, max_lines=6)


def _draw_layer(ax: "Axes", layer: Layer, chart: Chart) -> None:
    match layer:
        case Line():
            _draw_line(ax, layer)
        case Band():
            _draw_band(ax, layer)
        case Bars():
            ax.bar(layer.x, layer.height, layer.width, color=colour(layer.tone), label=_label(layer.label))
        case Spans():
            strokes = ax.hlines if layer.lying else ax.vlines
            strokes(
                layer.at,
                layer.low,
                layer.high,
                colors=colour(layer.tone),
                linewidth=layer.width,
                label=_label(layer.label) or "",
                rasterized=len(layer.at) > _HUGE,
            )
        case Dots():
            _draw_dots(ax, layer)
        case Marks():
            _draw_marks(ax, layer)
            _name_marks(ax, layer, chart)
        case Level():
            across = ax.axvline if layer.upright else ax.axhline
            style = "--" if layer.dashed else "-"
            across(
                layer.at, color=colour(layer.tone), linewidth=0.9, linestyle=style, label=_label(layer.label)
            )
        case Caption():
            place = ax.get_xaxis_transform()
            ax.text(layer.x, 0.98, _plain(layer.text), transform=place, va="top", fontweight="bold")


def _draw_line(ax: "Axes", line: Line) -> None:
    style: dict[str, Any] = {"linestyle": line.style, "drawstyle": "steps-post" if line.steps else "default"}
    if line.style == "ticks":
        style = {"linestyle": "none", "marker": "_"}
    ax.plot(
        line.x,
        line.y,
        color=colour(line.tone),
        linewidth=line.width,
        label=_label(line.label),
        rasterized=len(line.x) > (_HUGE if line.style == "ticks" else 10 * _HUGE),
        **style,
    )


def _draw_band(ax: "Axes", band: Band) -> None:
    ax.fill_between(
        band.x,
        band.low,
        band.high,
        step="post" if band.steps else None,
        facecolor=colour(band.tone),
        edgecolor="white",
        hatch=None if isinstance(band.tone, str) else _HATCHES[band.tone % len(_HATCHES)],
        linewidth=0,
        label=_label(band.label),
    )


def _mark_size(count: int) -> int:
    if count <= 100:
        return 34
    return 18 if count <= 1000 else 7


def _draw_dots(ax: "Axes", dots: Dots) -> None:
    ax.scatter(
        dots.x,
        dots.y,
        s=3 if dots.faint else _mark_size(len(dots.x)),
        alpha=0.2 if dots.faint else None,
        color=colour(dots.tone),
        label=_label(dots.label),
        zorder=1 if dots.faint else 4,
        rasterized=dots.faint or len(dots.x) > _HUGE,
        **_MARKERS[shape(dots.tone)],
    )


def _placed(marks: Marks) -> Any:
    return np.isfinite(marks.x) & np.isfinite(marks.y)


def _strokes(x: Any, low: Any, high: Any) -> Any:
    """Upright strokes as one path with gaps, since a path for each takes seconds with thousands of
    centers.
    """
    gaps = np.full(len(x), np.nan)
    return np.column_stack((x, low, x, high, gaps, gaps)).reshape(-1, 2)


def _draw_marks(ax: "Axes", marks: Marks) -> None:
    from matplotlib.collections import LineCollection

    flags, placed = np.asarray(marks.flags, dtype=object), _placed(marks)
    count = int(placed.sum())
    if marks.lower is not None and marks.upper is not None:
        for flag, look in LOOKS.items():
            own = placed & (flags == flag)
            if own.any():
                ax.add_collection(
                    LineCollection(
                        [_strokes(marks.x[own], marks.lower[own], marks.upper[own])],
                        colors=look.tint,
                        linewidths=1.5 if count < 150 else 0.5,
                        zorder=1,
                        rasterized=count > _HUGE,
                    )
                )
    for flag, look in LOOKS.items():
        chosen = placed & (flags == flag)
        if chosen.any():
            ax.scatter(
                marks.x[chosen],
                marks.y[chosen],
                s=_mark_size(count),
                color=look.colour,
                label=_label(counted_flag(marks, flag, int(chosen.sum()))),
                zorder=3,
                rasterized=count > _HUGE,
                **_MARKERS[flag],
            )


def _name_marks(ax: "Axes", marks: Marks, chart: Chart) -> None:
    for k in marks_to_name(marks, chart):
        name, at = label_text(marks.centers[k]), (marks.x[k], marks.y[k])
        ringed = chart.own is not None and name == label_text(chart.own)
        if ringed:
            ax.scatter(*at, s=200, facecolors="none", edgecolors=INK, zorder=5)
        offset = (8, 6) if ringed else (4, 3)
        ax.annotate(_plain(name, 24), at, xytext=offset, textcoords="offset points", fontsize=8, zorder=6)


def _upright_ticks(axis: Axis) -> list[str]:
    """The ticks' texts, if they are too long to stand side by side."""
    names = [_plain(text, 12) for _, text in axis.ticks or []]
    return names if sum(map(len, names)) > 70 else []


def _set_axis(ax: "Axes", which: str, axis: Axis) -> None:
    from matplotlib import dates, ticker

    drawn = ax.xaxis if which == "x" else ax.yaxis
    drawn.set_label_text(_plain(axis.label, 90 if which == "x" else 60))
    low, high = axis.range or drawn.get_data_interval()
    if axis.log and high > 0:
        ax.set(**{f"{which}scale": "log"})
        if not 0 < high < 4 * low:
            drawn.set_major_locator(ticker.LogLocator(subs=(1,) if high > 2000 * low else (1, 2, 5)))
        else:
            drawn.set_major_locator(ticker.AutoLocator())
        drawn.set_major_formatter("{x:,g}")
        drawn.set_minor_locator(ticker.NullLocator())
    elif axis.style == "whole":
        drawn.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
        drawn.set_major_formatter("{x:.0f}")
    if axis.style == "percent":
        drawn.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    elif axis.style == "unsigned":
        drawn.set_major_formatter(lambda value, _: f"{abs(value):g}")
    if isinstance(locator := drawn.get_major_locator(), dates.AutoDateLocator):
        drawn.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    if axis.ticks is not None:
        places = [place for place, _ in axis.ticks]
        if which == "x" and (names := _upright_ticks(axis)):
            drawn.set_ticks(places, names, fontsize=8, rotation=90)
        else:
            drawn.set_ticks(places, [_plain(text, 24) for _, text in axis.ticks], fontsize=9)
    if axis.range and axis.range[0] != axis.range[1]:
        ax.set(**{f"{which}lim": axis.range})


def _legend_columns(labels: Sequence[str]) -> int:
    """As many as fit across the figure."""
    if sum(len(label) + 6 for label in labels) <= 100:
        return len(labels)
    return max(1, 100 // (max(map(len, labels)) + 6))


def _legend_rows(ax: "Axes") -> int:
    labels = ax.get_legend_handles_labels()[1]
    return int(np.ceil(len(labels) / _legend_columns(labels))) if labels else 0


def _add_legend(ax: "Axes") -> None:
    if labels := ax.get_legend_handles_labels()[1]:
        ax.legend(
            frameon=False,
            fontsize=9,
            loc="lower left",
            bbox_to_anchor=(-0.01, 1),
            borderaxespad=0,
            handletextpad=0.3,
            ncols=_legend_columns(labels),
            columnspacing=1,
        )
