"""What the hazard ratios and the excess incidence mean."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from centerwise._inputs.labels import label_text
from centerwise._measures.frailty import figures
from centerwise._model import center_charts, facts
from centerwise._model.chart import Chart
from centerwise._model.document import Block, Section
from centerwise._model.facts import Fact, Facts, Kind
from centerwise._model.grids import grid
from centerwise._model.measure import Chance, Measure
from centerwise._model.publication import Part, View
from centerwise._model.tables import (
    CAUSE,
    CENTERS,
    ESTIMATES,
    NOTE,
    Column,
    Layout,
    Role,
)
from centerwise._runtime.arrays import Floats

ITERATIONS = Fact[int]("iterations", Kind.SAFE)
NOTES = Fact[list[str]]("notes", Kind.TEXT)
CORRELATION_BOUND = Fact[float | None]("correlation_bound", Kind.SAFE)
SCORE_TEST = Fact[dict[str, Any]]("score_test", Kind.SAFE)
_PAPERS = {
    "lognormal": (
        "Dharmarajan SH, Schaubel DE, Saran R. Evaluating center performance in the competing risks "
        "setting: application to outcomes of wait-listed end-stage renal disease patients. Biometrics, "
        "2018."
    ),
    "gamma": (
        "Rueten-Budde AJ, Putter H, Fiocco M. Investigating hospital heterogeneity with a competing risks "
        "frailty model. Statistics in Medicine, 2019."
    ),
}
_COMPONENTS = Layout(
    "How much centers differ: variances and correlations",
    (
        Column("component", Role.KEY, "Component"),
        CAUSE,
        Column("other_cause", Role.KEY, "Other event"),
        *(replace(column, role=Role.SAFE) for column in ESTIMATES),
        NOTE,
    ),
)
_INCIDENCES = CENTERS.plus(
    Column("incidence", Role.DERIVED, "Cumulative incidence"),
    Column("incidence_se", Role.DERIVED, "Its standard error"),
)


@dataclass(frozen=True, kw_only=True)
class _Shrunken(Measure):
    joint: bool = True

    @property
    def stem(self) -> str:
        return self.key.partition("_")[2]

    def differences(self, view: View) -> Floats:
        return 100 * (view.numbers("estimate") - self.par)

    def chance(self, known: Facts, assessed: int, flagged: int) -> Chance:
        return Chance((1 - known[facts.LEVEL]) * assessed, at_most=True)

    def details(self, part: Part) -> list[str]:
        if (test := part.facts.get(SCORE_TEST)) is None:
            return []
        return [
            f"Score test of correlation between causes: r = {test['correlation']:.3f}, t = "
            f"{test['statistic']:.3f}, p = {test['p_value']:.3g}"
        ]

    def charts(self, part: Part) -> list[Chart]:
        if not self.in_findings:
            return []
        views = part.views
        each = [center_charts.caterpillar(view) for view in views]
        if len(views) == 1:
            return each
        named = [
            replace(chart, name=f"{view.outcome.label}_{chart.name}")
            for view, chart in zip(views, each, strict=True)
        ]
        return [*named, figures.joint(views[0], views[1])]


@dataclass(frozen=True, kw_only=True)
class _HazardRatio(_Shrunken):
    def wordings(self, view: View) -> tuple[str, str]:
        return "% higher hazard than a typical center", "% lower hazard than a typical center"

    def methods_sentence(self, known: Facts) -> str:
        several = len(known[facts.COHORT].get("causes", [])) > 1 or isinstance(
            known[facts.COHORT]["event"], list
        )
        return f"{self.sentence} ({known.option('structure')} across causes)" if several else self.sentence

    def details(self, part: Part) -> list[str]:
        lines = [f"Log likelihood: {part.facts[facts.LOGLIK]:.3f}"] if facts.LOGLIK in part.facts else []
        for row in part.frame("components").to_dict("records"):
            causes = " and ".join(dict.fromkeys(label_text(row[name]) for name in ("cause", "other_cause")))
            detail = row["note"] or f"se {row['se']:.3g}"
            lines.append(f"{row['component'].capitalize()} of {causes}: {row['estimate']:.4g} ({detail})")
        if (bound := part.facts.get(CORRELATION_BOUND)) is not None:
            lines.append(f"Largest correlation attainable at these variances: {bound:.3g}")
        return lines + super().details(part)

    def blocks(self, part: Part) -> list[Block]:
        components = part.tables["components"]
        notes = components.frame["note"].str.replace(r"; use .*", "", regex=True)
        return [grid(components.holding(components.frame.assign(note=notes)), "Variances and correlations")]

    def page(self, parts: Sequence[Part]) -> Callable[[int], list[Section]]:
        return figures.average_patient(parts[0])

    def in_profile(self, part: Part, earlier: Sequence[Part]) -> Part:
        # Its excess incidence says the same in percentage points, and a center's page has its real curve.
        words = "A variance of 0 means that centers' event rates differ no more than chance would make them."
        brief = replace(
            self, in_findings=False, question="How much do centers differ?", meaning=words, reading=""
        )
        return replace(part, measure=brief, traces=None)


@dataclass(frozen=True, kw_only=True)
class _Excess(_Shrunken):
    def wordings(self, view: View) -> tuple[str, str]:
        return "percentage points more likely than average", "percentage points less likely than average"

    def in_profile(self, part: Part, earlier: Sequence[Part]) -> Part:
        part = replace(part, tables={"centers": part.tables["centers"]})
        if not any(other.measure.stem == self.stem for other in earlier):
            return part
        second = replace(
            self,
            question="Does a second model give the same excess risks?",
            meaning="This is the excess risk again, under another assumption about how centers are spread.",
            reading="A center that only one of the two models flags is a borderline case.",
            on_cards="never",
        )
        return replace(part, measure=second)


def hazard_ratios(distribution: str) -> Measure:
    return _HazardRatio(
        key=f"{distribution}_frailty",
        name="Hazard ratio",
        short=f"Hazard ratio ({distribution})",
        title=f"Center hazard ratios ({distribution} frailty)",
        question="How much faster do events happen at the center?",
        meaning=(
            "The hazard ratio compares a center's event rate with a typical center's, for like patients. "
            "Small centers are pulled towards 1 because less is known of them."
        ),
        reading="Centers are flagged when their line misses 1.",
        sentence=(
            f"Centers' cause-specific hazard ratios were random effects with a {distribution} distribution"
        ),
        citation=_PAPERS[distribution],
        layouts={"components": _COMPONENTS},
    )


def excess_incidence(distribution: str) -> Measure:
    return _Excess(
        key=f"{distribution}_excess_incidence",
        name="Excess incidence",
        short=f"Excess risk ({distribution})",
        title="Excess cumulative incidence",
        question="How many more patients in 100 would have the event at the center?",
        meaning=(
            "Excess risk is the share of all patients who would have the event had they gone to a center, "
            "less that share on average, in percentage points. It allows for one event preventing another, "
            "and pulls small centers towards 0 because less is known of them."
        ),
        reading="Centers are flagged when their line misses 0.",
        sentence=(
            f"Excess cumulative incidence was standardized to all patients under a {distribution} frailty "
            "model"
        ),
        citation=_PAPERS[distribution],
        layouts={"centers": _INCIDENCES},
        par=0.0,
        digits=1,
        percent=True,
        on_cards="if it agrees",
    )
