"""Figure files. They are drawn from the published tables, so they show nothing that those hide."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from centerwise._inference.flags import BETTER, WORSE
from centerwise._plots import centers, cusum, diagnostics, frailty
from centerwise._plots.style import FIGURE_SIZE
from centerwise._publish.content import Part, Publication, View, slugs
from centerwise._runtime.messages import track
from centerwise._runtime.options import as_list, choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = ("png", "svg", "pdf")
_Drawings = Iterator[tuple[str, Callable[["Axes"], Any]]]


def check_formats(figures: object) -> list[str]:
    formats = [name for name in as_list(figures) if name != "none"]
    for name in formats:
        choice("Each of figures", name, FORMATS)
    return formats


def _of_view(view: View) -> _Drawings:
    part, table = view.part, view.centers
    title = f"{part.measure.title}: {view.subject}"
    if view.key == "diagnostics":
        yield "calibration", partial(diagnostics.calibration, part.tables["calibration"].astype(float))
        yield "case_mix", partial(diagnostics.by_size, table, "relative_risk")
    elif view.key == "compare" and table["srr_rank"].notna().any():
        for quantity in ("estimate", "se", "rank"):
            yield quantity, partial(diagnostics.smr_against_srr, table, quantity)
    elif np.isfinite(view.numbers("lower")).any() and part.headline:
        if part.funnel:
            points, limits, joined = part.funnel
            placed = table.assign(axis=points["axis"].to_numpy())
            yield "funnel", partial(centers.funnel, placed, limits, joined, part.measure, title)
        if view.key != "smr":  # a caterpillar plot is a ranking
            yield "caterpillar", partial(centers.caterpillar, table, part.measure, title)
        if view.key == "rmst":
            yield "histogram", partial(centers.histogram, table, view.time, title)


def _highest_chart(publication: Publication, part: Part, ax: "Axes") -> None:
    assert part.traces is not None
    (labels, times, series), center = part.traces(publication.trace_points), publication.info.get("only")
    j = labels.index(center) if center in labels else int(series[WORSE].max(axis=1).argmax())
    path = pd.DataFrame({"time": times} | {side: series[side][j] for side in (WORSE, BETTER)})
    signals = pd.concat(path.loc[path[side] > 1, ["time"]].assign(direction=side) for side in (WORSE, BETTER))
    title = f"CUSUM as a share of its limit: center {labels[j]}"
    cusum.one_sided(path.assign(limit_worse=1.0, limit_better=1.0), signals, title, ax)


def _drawings(publication: Publication) -> _Drawings:
    for part in publication.parts:
        views = [view for view in publication.views if view.part is part]
        for view in views:
            stem = part.name if len(views) == 1 else f"{part.name}_{view.outcome.label}"
            yield from ((f"{stem}_{kind}", draw) for kind, draw in _of_view(view))
        if (
            part.headline
            and len(views) > 1
            and (both := np.isfinite(views[0].numbers("estimate") + views[1].numbers("estimate"))).any()
        ):
            first, second = (view.centers[both] for view in views[:2])
            yield (
                f"{part.name}_joint",
                partial(frailty.joint, first, second, {}, part.measure, part.measure.title),
            )
        if part is next((p for p in publication.parts if p.measure.key == "diagnostics"), None):
            yield "follow_up", partial(diagnostics.by_size, views[0].centers, "completeness")
        if part.measure.key == "cusum" and part.traces:
            yield f"{part.name}_chart", partial(_highest_chart, publication, part)


def write_figures(folder: Path, publication: Publication, formats: Sequence[str]) -> list[str]:
    """Returns the files' names, relative to the folder."""
    if not formats:
        return []
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    drawings, written = list(_drawings(publication)), []
    (folder / "figures").mkdir()
    for name, (_, draw) in zip(
        slugs((name for name, _ in drawings), 80),
        track(drawings, "Drawing figures", len(drawings)),
        strict=True,
    ):
        figure = Figure(figsize=FIGURE_SIZE, dpi=150, layout="constrained")
        draw(figure.subplots())
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            # One layout serves every format; with an engine attached, each save would draw twice.
            ConstrainedLayoutEngine().execute(figure)
            figure.set_layout_engine(None)
            for suffix in formats:
                written.append(f"figures/{name}.{suffix}")
                figure.savefig(folder / written[-1], dpi=150)
    return written
