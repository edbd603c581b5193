"""A report as plain data. Every string is text, and never markup."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from centerwise._model.chart import Chart
from centerwise._runtime.arrays import Floats


@dataclass(frozen=True)
class Paragraph:
    text: str
    style: Literal["plain", "lead", "aside", "callout", "heading"] = "plain"
    opening: str = ""  # set in bold before the text


@dataclass(frozen=True)
class Items:
    texts: Sequence[str]
    numbered: bool = False


@dataclass(frozen=True)
class Flagged:
    """A cell in the colour and with the sign of a flag."""

    text: str
    flag: str


@dataclass(frozen=True)
class Grid:
    """A table. A row of one cell is a heading for the rows below it. A `folded` one opens on demand."""

    label: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | Flagged]]
    numeric: Sequence[bool]
    folded: bool = False


@dataclass(frozen=True)
class Figures:
    """Charts side by side, two in a row."""

    charts: Sequence[Chart]


@dataclass(frozen=True)
class SharedFigure:
    """The chart of this name in `Report.shared`, with the page's own center marked."""

    name: str


@dataclass(frozen=True)
class Amount:
    """A large figure, with a few words beneath it."""

    figure: str
    words: str


@dataclass(frozen=True)
class Card:
    """One finding. `center` is a position in `Report.centers`, if the card links to that page."""

    title: str
    flag: str
    aside: str = ""
    lines: Sequence[str] = ()
    amounts: Sequence[Amount] = ()
    center: int | None = None


@dataclass(frozen=True)
class CardList:
    """`more` is a link to the table of centers, filtered by `filter`."""

    heading: str
    cards: Sequence[Card]
    more: str = ""
    filter: str = ""


@dataclass(frozen=True)
class Cards:
    """Lists side by side."""

    lists: Sequence[CardList]


@dataclass(frozen=True)
class CenterColumn:
    """A column of the table of centers. It sorts by `values`, and shows `texts` or else them, rounded."""

    name: str
    values: Floats
    digits: int = 0
    signed: bool = False
    group: str = ""  # a heading over neighbouring columns
    flags: Sequence[str] | None = None
    texts: Sequence[str] | None = None


@dataclass(frozen=True)
class CenterFilter:
    key: str
    words: str
    rows: Sequence[int]


@dataclass(frozen=True)
class CenterTable:
    """The searchable table of all centers. It opens sorted by the column at `order`, highest first."""

    columns: Sequence[CenterColumn]
    filters: Sequence[CenterFilter] = ()
    order: int | None = None


Block: TypeAlias = Paragraph | Items | Grid | Figures | SharedFigure | Cards | CenterTable


@dataclass(frozen=True)
class Section:
    """`name` is its entry in the navigation, if it has one."""

    id: str
    heading: str
    blocks: Sequence[Block]
    name: str = ""


@dataclass(frozen=True)
class Page:
    """One center's page. `opening` comes under its title, before the sections."""

    title: str
    opening: Sequence[Block]
    sections: Sequence[Section]


@dataclass(frozen=True)
class Report:
    """`centers` are the labels as text, as in charts' `Marks`, and `titles` the names that readers see.

    `page(j)` builds the page of the jth center. `own` is the recipient of a copy for one center.
    """

    title: str
    sections: Sequence[Section]
    centers: Sequence[str]
    titles: Sequence[str]
    page: Callable[[int], Page]
    shared: Sequence[Chart]
    footer: str
    own: int | None = None
