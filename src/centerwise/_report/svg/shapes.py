"""SVG elements as text."""

from collections.abc import Iterable
from html import escape

from centerwise._inference.flags import BETTER, NOT_ASSESSED, WORSE
from centerwise._report.style import one_line

SOFT = "#55616e"
LETTER = 0.58  # the width of an average letter, as a share of the font's size
DASHES = {"dashed": "5 3", "dotted": "1.5 3"}


def _attributes(style: dict[str, object]) -> str:
    return "".join(f' {name.replace("_", "-")}="{escape(str(value))}"' for name, value in style.items())


def path(pieces: str | Iterable[str], fill: str = "none", **style: object) -> str:
    """The pieces are sorted, because their order might otherwise tell which center is which."""
    outline = pieces if isinstance(pieces, str) else "".join(sorted(pieces))
    return f'<path d="{outline}" fill="{fill}"{_attributes(style)}/>' if outline else ""


def stroke(pieces: str | Iterable[str], colour: str, width: float = 1, style: str = "solid") -> str:
    dashes = DASHES.get(style, "none")
    return path(pieces, stroke=colour, stroke_width=width, stroke_dasharray=dashes, stroke_linejoin="round")


def text(words: str, x: float, y: float, anchor: str = "middle", longest: int = 120, **style: object) -> str:
    style = {"fill": SOFT, "text_anchor": anchor} | style
    return f'<text x="{x:.1f}" y="{y:.1f}"{_attributes(style)}>{escape(one_line(words, longest))}</text>'


def marks(flag: str, points: Iterable[tuple[float, float]], r: float, colour: str, opacity: float = 1) -> str:
    """One path for all the points, in the shape of the flag."""
    if flag == WORSE:
        outline = f"m0 {-1.4 * r:g}l{1.3 * r:g} {2.3 * r:g}h{-2.6 * r:g}z"
    elif flag == BETTER:
        outline = f"m{-r:g} {-r:g}h{2 * r:g}v{2 * r:g}h{-2 * r:g}z"
    elif flag == NOT_ASSESSED:
        side = 1.4 * r
        outline = f"m{-side / 2:g} {-side / 2:g}l{side:g} {side:g}m0 {-side:g}l{-side:g} {side:g}"
        return stroke([f"M{x} {y}{outline}" for x, y in points], colour)
    else:
        # A stroke of no length with round ends is a dot, and much shorter than a circle's arcs.
        dots = [f"M{x} {y}h.01" for x, y in points]
        return path(dots, stroke=colour, stroke_width=2 * r, stroke_linecap="round", stroke_opacity=opacity)
    return path([f"M{x} {y}{outline}" for x, y in points], colour)
