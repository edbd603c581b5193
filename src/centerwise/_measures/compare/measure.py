"""What the comparison shows."""

from dataclasses import dataclass, replace

import numpy as np

from centerwise._inference.flags import AS_EXPECTED, BETTER, WORSE
from centerwise._measures.shared.rates import HE_AND_SCHAUBEL
from centerwise._model import center_charts
from centerwise._model.chart import Axis, Chart, Layer, Line, Spans
from centerwise._model.document import Block, Paragraph
from centerwise._model.grids import grid
from centerwise._model.measure import Measure
from centerwise._model.publication import Part, View
from centerwise._model.tables import (
    CENTER,
    NOTE,
    OBSERVED,
    PATIENTS,
    Column,
    Layout,
    Role,
)
from centerwise._runtime.messages import counted

FLAGS = [WORSE, AS_EXPECTED, BETTER]
_QUANTITIES = {"estimate": "Estimates", "se": "Standard errors", "rank": "Ranks (1 is best)"}
_FIGURES = {
    "estimate": "",
    "se": " standard error",
    "rank": " rank",
    "rank_lower": " rank from",
    "rank_upper": " rank to",
}
_CENTERS = Layout(
    "Each center's SMR and SRR, with their flags and ranks",
    (
        CENTER,
        PATIENTS,
        OBSERVED,
        *(
            Column(f"{key}_{name}", Role.DERIVED, key.upper() + words)
            for key in ("smr", "srr")
            for name, words in _FIGURES.items()
        ),
        Column("smr_flag", Role.SAFE, "SMR flag"),
        Column("srr_flag", Role.SAFE, "SRR flag"),
        Column("flag_changes", Role.SAFE, "The flag changes"),
        Column("rank_outside", Role.SAFE, "The ranks disagree"),
        NOTE,
    ),
)
_AGREEMENT = Layout(
    "How many centers have each pair of flags",
    (
        Column("smr_flag", Role.KEY, "SMR flag"),
        *(Column(f"srr_{flag.replace(' ', '_')}", Role.SAFE, f"SRR {flag}") for flag in FLAGS),
    ),
)


def against(view: View, quantity: str) -> Chart:
    """One panel of He and Schaubel's Figure 1."""
    ranked = np.isfinite(view.numbers("smr_rank"))
    x, y = (np.where(ranked, view.numbers(f"{key}_{quantity}"), np.nan) for key in ("smr", "srr"))
    both = np.concatenate((x[ranked], y[ranked]))
    ends = np.array([both.min(), both.max()]) if len(both) else np.array([0.0, 1.0])
    layers: list[Layer] = [Line(ends, ends, width=0.8)]
    if quantity == "rank":
        low, high = (view.numbers(f"smr_rank_{end}")[ranked] for end in ("lower", "upper"))
        layers.append(Spans(y[ranked], low, high, "pale", lying=True, label="interval of the SMR's rank"))
    changes = view.centers["flag_changes"].to_numpy(dtype=bool)
    layers.append(
        center_charts.marked(view, x, y, changes, {WORSE: "flag changes", AS_EXPECTED: "same flag"})
    )
    return Chart(quantity, f"{_QUANTITIES[quantity]}: SRR against SMR", Axis("SMR"), Axis("SRR"), layers)


@dataclass(frozen=True, kw_only=True)
class _Comparison(Measure):
    def details(self, part: Part) -> list[str]:
        outside = int(part.frame("centers")["rank_outside"].sum())
        return [
            f"The flag changes for {counted(len(part.frame('changes')), 'center')}",
            f"The SRR's rank is outside the interval of the SMR's for {counted(outside, 'center')}",
        ]

    def charts(self, part: Part) -> list[Chart]:
        return [against(part.views[0], "estimate")]

    def figures(self, part: Part) -> list[Chart]:
        return [against(part.views[0], quantity) for quantity in _QUANTITIES]

    def blocks(self, part: Part) -> list[Block]:
        changes, agreement = part.tables["changes"], grid(part.tables["agreement"], "Pairs of flags")
        if changes.frame.empty:
            return [agreement, Paragraph("No center's flag changes.")]
        shown = changes.holding(
            changes.frame[["center", "n", "smr_estimate", "smr_flag", "srr_estimate", "srr_flag"]]
        )
        return [
            agreement,
            Paragraph("Centers whose flag changes", "heading"),
            grid(shown, "Centers whose flag changes"),
        ]


COMPARISON = _Comparison(
    key="compare",
    name="SMR and SRR",
    short="SMR and SRR",
    title="SMR against SRR",
    question="Do the SMR and the SRR agree?",
    meaning=(
        "The SMR judges a center on its own patients, and the SRR on everybody's. They part where a "
        "center's patients or follow-up are unusual. To compare centers with each other, trust the SRR."
    ),
    sentence=(
        "Standardized mortality ratios were compared with directly standardized rate ratios, with rank "
        "intervals from {resamples:,} resamples of patients within centers"
    ),
    citation=HE_AND_SCHAUBEL,
    layouts={
        "centers": _CENTERS,
        "changes": replace(_CENTERS, title="The centers whose flag depends on the measure"),
        "agreement": _AGREEMENT,
    },
    in_table=("smr_estimate", "srr_estimate"),
)
