"""How charts and flags look, whichever renderer draws them."""

from dataclasses import dataclass

import numpy as np

from centerwise._inference.flags import AS_EXPECTED, BETTER, NOT_ASSESSED, WORSE
from centerwise._inputs.labels import label_text
from centerwise._model.chart import Chart, Marks, Tone


@dataclass(frozen=True)
class Look:
    colour: str
    tint: str  # for intervals, which stand behind the marks
    sign: str


# Okabe and Ito's palette, in the order of drawing. Each flag has a shape too, so colour is not the only cue.
LOOKS = {
    NOT_ASSESSED: Look("#a9b1ba", "#dfe4e9", "×"),
    AS_EXPECTED: Look("#6b7785", "#c9d0d7", "●"),
    BETTER: Look("#0072b2", "#99c7e0", "■"),
    WORSE: Look("#d55e00", "#eebf99", "▲"),
}
SERIES = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
INK, GREY, PALE, GRID = "#1d2630", "#6b7785", "#d3dae1", "#e8ebee"
MOST_NAMED = 12  # flagged centers in one chart
_TONES = {"ink": INK, "grey": GREY, "pale": PALE, WORSE: LOOKS[WORSE].colour, BETTER: LOOKS[BETTER].colour}


def colour(tone: Tone) -> str:
    return _TONES[tone] if isinstance(tone, str) else SERIES[tone % len(SERIES)]


def shape(tone: Tone) -> str:
    """The flag whose shape a dot of this tone takes."""
    return str(tone) if tone in (WORSE, BETTER) else AS_EXPECTED


def counted_flag(marks: Marks, flag: str, count: int) -> str | None:
    """A flag's entry in the legend."""
    word = marks.words.get(flag, flag)
    return None if word is None else f"{word} ({count:,})"


def one_line(label: object, longest: int) -> str:
    text = "".join(c if c.isprintable() else " " for c in label_text(label))
    return text if len(text) <= longest else text[: longest - 1] + "…"


def marks_to_name(marks: Marks, chart: Chart) -> list[int]:
    """The positions of the chart's own center, of those asked for, and of the flagged if they are few."""
    flags, placed = np.asarray(marks.flags, dtype=object), np.isfinite(marks.x) & np.isfinite(marks.y)
    chosen = placed & ((flags == WORSE) | (flags == BETTER))
    if chosen.sum() > MOST_NAMED or chart.x.ticks:  # ticks name the centers already
        chosen[:] = False
    named = {label_text(center) for center in (*marks.named, chart.own) if center is not None}
    if named:
        chosen |= placed & np.array([label_text(center) in named for center in marks.centers], dtype=bool)
    return np.flatnonzero(chosen).tolist()
