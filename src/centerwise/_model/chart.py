"""A chart as plain data. Matplotlib, the report's script and the centers' copies all draw from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

# Numbers, with NaN for a gap; or datetime64 on a dated axis.
Values: TypeAlias = NDArray[Any]
# "worse" and "better" are the flags' colours, and a number picks from the palette for series.
Tone: TypeAlias = Literal["ink", "grey", "pale", "worse", "better"] | int


@dataclass(frozen=True)
class Axis:
    """`ticks` replaces the usual ones by (place, text) pairs, and an empty list leaves the axis bare."""

    label: str
    log: bool = False
    range: tuple[float, float] | None = None  # by default, all that is drawn
    style: Literal["number", "percent", "whole", "unsigned"] = "number"  # a percent axis takes shares
    ticks: Sequence[tuple[float, str]] | None = None


@dataclass(frozen=True)
class Line:
    """With `style="ticks"`, each point gets a short dash and nothing joins them."""

    x: Values
    y: Values
    tone: Tone = "ink"
    style: Literal["solid", "dashed", "dotted", "ticks"] = "solid"
    width: float = 1.0
    steps: bool = False  # each value holds until the next x
    label: str | None = None


@dataclass(frozen=True)
class Band:
    x: Values
    low: Values
    high: Values
    tone: Tone = "pale"
    steps: bool = False
    label: str | None = None


@dataclass(frozen=True)
class Bars:
    """Bars from 0, centered on x. The width is on the axis's scale."""

    x: Values
    height: Values
    width: float
    tone: Tone = "pale"
    label: str | None = None


@dataclass(frozen=True)
class Spans:
    """A stroke from low to high at each place: upright, or lying where `at` is on the y axis."""

    at: Values
    low: Values
    high: Values
    tone: Tone = "grey"
    width: float = 1.0
    lying: bool = False
    label: str | None = None


@dataclass(frozen=True)
class Dots:
    """Points that are not centers. The tones "worse" and "better" bring their flags' shapes."""

    x: Values
    y: Values
    tone: Tone = "ink"
    faint: bool = False  # a cloud of thousands
    label: str | None = None


@dataclass(frozen=True)
class Marks:
    """One mark for each center, shaped and coloured by its flag, with its interval if there is one.

    The legend counts each flag under its own word, or under `words[flag]`, where None leaves it out. Flagged
    centers are named if they are few, and so are those in `named`.
    """

    centers: Sequence[Any]
    x: Values
    y: Values
    flags: Sequence[str]
    lower: Values | None = None
    upper: Values | None = None
    words: Mapping[str, str | None] = field(default_factory=dict)
    named: Sequence[Any] = ()


@dataclass(frozen=True)
class Level:
    """A line across the whole chart."""

    at: float
    upright: bool = False
    tone: Tone = "ink"
    dashed: bool = False
    label: str | None = None


@dataclass(frozen=True)
class Caption:
    """Text along the top of the chart, starting at x."""

    x: float
    text: str


Layer: TypeAlias = Line | Band | Bars | Spans | Dots | Marks | Level | Caption


@dataclass(frozen=True)
class Chart:
    """Layers are drawn in order. `name` is for its file, and `remark` says what the chart leaves out.

    `own` is the center to ring and name in every `Marks`, as on a center's page.
    """

    name: str
    title: str
    x: Axis
    y: Axis
    layers: Sequence[Layer]
    remark: str = ""
    own: Any = None
