"""What a measure's number means: its tables, its words and its figures."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from centerwise._model import center_charts, facts, phrases
from centerwise._model.chart import Chart
from centerwise._model.document import Amount, Block, Section
from centerwise._model.facts import Facts
from centerwise._model.tables import CENTERS, COEFFICIENTS, RANKS, RELIABILITY, Layout, UndeclaredError
from centerwise._runtime.arrays import Floats

if TYPE_CHECKING:
    from centerwise._model.publication import Part, View

_USUAL_LAYOUTS = {
    "centers": CENTERS,
    "coefficients": COEFFICIENTS,
    "ranks": RANKS,
    "reliability": RELIABILITY,
}


@dataclass(frozen=True)
class Chance:
    """How many flags chance alone would give, or None where a rule states no rate."""

    count: float | None
    at_most: bool = False


@dataclass(frozen=True, kw_only=True)
class Measure:
    """Subclass it to override a method. Every default suits a ratio of observed to expected events.

    Attributes:
        key: Its name in tables that hold several measures.
        name: The name of its estimate on an axis.
        short: Its name in the report.
        title: The heading of a summary or plot.
        question: What it answers, for a reader who is not a statistician.
        meaning: What its number means, in a sentence or two.
        reading: How to read its plot.
        sentence: Its sentence in a paper's methods. Braces take the values of options.
        citation: Its paper.
        layouts: The tables that it has, beyond the usual ones.
        par: The estimate of a center that is as expected.
        digits: Decimals of the estimate in the report.
        percent: Whether the estimate is a difference of shares, shown in percentage points.
        axis: The label of the funnel's horizontal axis.
        joint: Whether a center's result for one cause would give away its count of another.
        of_care: False where a flag is about the data. It is then left out of findings and overviews.
        in_findings: False where another measure of the same fit says the same more plainly.
        on_cards: Whether its amount stands beside the primary measure's, where a center is named.
        in_table: For a measure without flags, its columns in the report's table of centers.
        page_order: Where its own sections come on a center's page. Those of the profile are 20, 50 and 90.
    """

    key: str
    name: str
    short: str
    title: str
    question: str
    meaning: str
    reading: str = ""
    sentence: str = ""
    citation: str | None = None
    layouts: Mapping[str, Layout] = field(default_factory=dict)
    par: float = 1.0
    digits: int = 2
    percent: bool = False
    axis: str = "Expected events"
    joint: bool = False
    of_care: bool = True
    in_findings: bool = True
    on_cards: Literal["never", "if it agrees", "always"] = "never"
    in_table: tuple[str, ...] = ()
    page_order: int = 60

    @property
    def stem(self) -> str:
        """What its files are named after."""
        return self.key

    def layout(self, table: str) -> Layout:
        layouts = _USUAL_LAYOUTS | dict(self.layouts)
        if table not in layouts:
            raise UndeclaredError(f"The measure {self.key!r} has not declared the table {table!r}.")
        return layouts[table]

    def differences(self, view: "View") -> Floats:
        """How far each center is from par, in the unit of `wordings`."""
        return view.numbers("observed") - view.numbers("expected")

    def wordings(self, view: "View") -> tuple[str, str]:
        """The words after a difference above 0, and after one below."""
        return "more events than expected", "fewer events than expected"

    def amounts(self, view: "View") -> Callable[[int], Amount | None]:
        """The size of the jth center's finding in words, where it is known."""
        differences, (above, below) = self.differences(view).tolist(), self.wordings(view)

        def amount(j: int) -> Amount | None:
            if math.isnan(differences[j]):
                return None
            figure, words = phrases.rounded(abs(differences[j])), above if differences[j] >= 0 else below
            return Amount(figure + "%", words[2:]) if words.startswith("%") else Amount(figure, words)

        return amount

    def chance(self, known: Facts, assessed: int, flagged: int) -> Chance:
        alpha, multiplicity = 1 - known[facts.LEVEL], known.get(facts.MULTIPLICITY)
        if multiplicity == "fdr":
            return Chance(alpha * max(flagged, 1), at_most=True)
        return Chance(alpha, at_most=True) if multiplicity == "bonferroni" else Chance(alpha * assessed)

    def methods_sentence(self, known: Facts) -> str:
        return self.sentence.format_map(known.as_dict())

    def details(self, part: "Part") -> list[str]:
        """Further lines of the summary."""
        return []

    def charts(self, part: "Part") -> list[Chart]:
        """For its section of the report."""
        return [
            center_charts.funnel(view) if part.funnel else center_charts.caterpillar(view)
            for view in part.views
        ]

    def figures(self, part: "Part") -> list[Chart]:
        """For the folder of figures."""
        return self.charts(part)

    def blocks(self, part: "Part") -> list[Block]:
        """What follows the charts in its section."""
        return []

    def page(self, parts: Sequence["Part"]) -> Callable[[int], list[Section]]:
        """Its own sections on the page of the jth center, from its parts for all causes."""
        return lambda j: []

    def in_profile(self, part: "Part", earlier: Sequence["Part"]) -> "Part":
        """The part without what the profile's other parts show already."""
        return part
