"""Charts with one mark for each center, which any measure can use."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from centerwise._inference.flags import AS_EXPECTED, BETTER, NOT_ASSESSED, WORSE
from centerwise._inputs.labels import label_text
from centerwise._model import phrases
from centerwise._model.chart import Axis, Caption, Chart, Dots, Layer, Level, Line, Marks, Spans, Tone
from centerwise._runtime.arrays import Flags, Floats

if TYPE_CHECKING:
    from centerwise._model.publication import Funnel, View

_MOST_NAMES = 40


def title_of(view: "View", what: str | None = None) -> str:
    good = " (a good outcome)" if view.outcome.favorable else ""
    return f"{phrases.capital(view.subject)}{good}: {what or view.measure.short}"


def size_axis(label: str, sizes: Floats) -> Axis:
    known = sizes[np.isfinite(sizes)]
    return Axis(label, log=bool(len(known) and 0 < 12 * known.min() < known.max()))


def marks(view: "View", x: Floats, y: Floats, flags: Sequence[str] | None = None) -> Marks:
    """The centers that have both figures. The legend says where a flag has more centers than are drawn."""
    every = np.asarray(view.flags if flags is None else flags, dtype=object)
    drawn = np.isfinite(x) & np.isfinite(y)
    words = {
        flag: f"{flag}: {np.sum(every == flag):,} in all, drawn"
        for flag in (WORSE, BETTER, AS_EXPECTED)
        if (every[~drawn] == flag).any()
    }
    labels = view.centers["center"][drawn].tolist()
    return Marks([label_text(label) for label in labels], x[drawn], y[drawn], list(every[drawn]), words=words)


def left_out(view: "View", drawn: Marks) -> str:
    count, total = len(view.centers) - len(drawn.centers), len(view.centers)
    if not count:
        return ""
    hidden = "hidden to protect small counts or " if view.part.facts.option("suppress") else ""
    return f"Not drawn: {count:,} of {total:,} centers, which are {hidden}too small."


def funnel(view: "View", given: "Funnel | None" = None) -> Chart:
    assert view.part.funnel is not None
    found, measure = given or view.part.funnel(), view.measure
    points = marks(view, found.axis, view.numbers("estimate"))
    layers: list[Layer] = []
    for k, (level, limits) in enumerate(found.limits.items()):
        for side in ("lower", "upper"):
            line = Line(limits["axis"].to_numpy(), limits[side].to_numpy(), "grey" if k else "ink", width=0.9)
            style = ("dotted" if k else "dashed") if found.joined else "ticks"
            label = f"{100 * level:g}% limits" if side == "upper" else None
            layers.append(replace(line, style=style, label=label))  # type: ignore[arg-type]
    # The smallest centers' limits and ratios run far out, and would flatten all the others.
    sizeable = points.y[points.x >= 1] if np.sum(points.x >= 1) > 20 else points.y
    middle = next(iter(found.limits.values()))[["lower", "upper"]].median().dropna()
    reach = np.concatenate((sizeable, middle, [measure.par]))
    margin = 0.07 * (np.ptp(reach) or 1)
    up = Axis(measure.name, range=(float(reach.min() - margin), float(reach.max() + margin)))
    layers += [Level(measure.par), points]
    return Chart(
        "funnel", title_of(view), size_axis(measure.axis, points.x), up, layers, left_out(view, points)
    )


def caterpillar(*views: "View") -> Chart:
    """Estimates and intervals in rank order. Several views, one for each cause, stand side by side."""
    measure, layers, ticks, start = views[0].measure, list[Layer](), [], 0
    scale = 100 if measure.percent else 1
    columns: list[Marks] = []
    for view in views:
        estimate = view.numbers("estimate")
        shown = _assessed_or_all(view, np.isfinite(estimate))
        place = np.full(len(estimate), np.nan)
        place[np.flatnonzero(shown)[np.argsort(estimate[shown], kind="stable")]] = start + np.arange(
            shown.sum()
        )
        lower, upper = (scale * view.numbers(name)[shown] for name in ("lower", "upper"))
        columns.append(replace(marks(view, place, scale * estimate), lower=lower, upper=upper))
        ticks += list(zip(columns[-1].x.tolist(), columns[-1].centers, strict=True))
        if len(views) > 1:
            layers.append(Caption(start, view.subject))
        if start:
            layers.append(Level(start - 1, upright=True, tone="pale"))
        start += int(shown.sum()) + max(1, int(shown.sum()) // 15)
    points = _joined(columns)
    across = Axis("Centers, from lowest to highest", ticks=sorted(ticks) if len(ticks) <= _MOST_NAMES else [])
    up = Axis(measure.name + (", percentage points" if measure.percent else ""), range=_reach(points))
    remark = left_out(views[0], points) if len(views) == 1 else ""
    return Chart("caterpillar", title_of(views[0]), across, up, [*layers, Level(measure.par), points], remark)


def _assessed_or_all(view: "View", estimated: Flags) -> Flags:
    assessed: Flags = estimated & (view.flags != NOT_ASSESSED)
    return assessed if assessed.any() else estimated


def _joined(columns: list[Marks]) -> Marks:
    if len(columns) == 1:
        return columns[0]
    x, y, lower, upper = (
        np.concatenate([getattr(m, name) for m in columns]) for name in ("x", "y", "lower", "upper")
    )
    return Marks(
        [c for m in columns for c in m.centers], x, y, [f for m in columns for f in m.flags], lower, upper
    )


def _reach(points: Marks) -> tuple[float, float] | None:
    """With many centers, a few wild intervals must not flatten the rest."""
    if len(points.y) <= 60 or points.lower is None or points.upper is None:
        return None
    low = min(np.nanquantile(points.lower, 0.03), points.y.min())
    high = max(np.nanquantile(points.upper, 0.97), points.y.max())
    margin = 0.04 * (high - low)
    return (float(low - margin), float(high + margin)) if 0 < margin < np.inf else None


def marked(view: "View", x: Floats, y: Floats, chosen: Flags, words: Mapping[str, str | None]) -> Marks:
    """For charts without flags: the `chosen` centers get the mark of "worse", under other words."""
    return replace(marks(view, x, y, list(np.where(chosen, WORSE, AS_EXPECTED))), words=words)


def trend(view: "View", groups: Sequence[str], figures: Floats, flags: NDArray[Any]) -> Chart:
    """One center's groups in order. `figures` has a row of estimate, lower and upper for each."""
    x, (estimate, lower, upper) = np.arange(len(groups), dtype=float), figures.T
    layers: list[Layer] = [
        Level(view.measure.par, tone="grey"),
        Spans(x, lower, upper, width=1.5),
        Line(x, estimate),
    ]
    tones: dict[Tone, Flags] = {
        "worse": flags == WORSE,
        "better": flags == BETTER,
        "ink": ~np.isin(flags, [WORSE, BETTER]),
    }
    layers += [
        Dots(x[rows], estimate[rows], tone, label=None if tone == "ink" else str(tone))
        for tone, rows in tones.items()
        if rows.any()
    ]
    across = Axis(
        "", range=(-0.5, len(groups) - 0.5), ticks=list(enumerate(groups))[:: 1 + len(groups) // 13]
    )
    return Chart("trend", title_of(view), across, Axis(view.measure.name), layers)
