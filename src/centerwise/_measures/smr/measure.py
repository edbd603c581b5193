"""What the SMR and its posterior mean."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from centerwise._measures.shared.rates import HE_AND_SCHAUBEL, RATE_VARIANCE, RateMeasure
from centerwise._model import facts
from centerwise._model.document import Block, Paragraph
from centerwise._model.facts import Fact, Facts, Kind
from centerwise._model.measure import Chance, Measure
from centerwise._model.publication import Part
from centerwise._model.tables import (
    CENTERS,
    EXPECTED,
    GROUP,
    Column,
    Role,
)

RULE = Fact[Any]("bayes", Kind.SAFE)
_CENTERS = CENTERS.plus(EXPECTED, Column("person_time", Role.DERIVED, "Time at risk", "time", personal=True))
_GROUPS = replace(_CENTERS, title="Each center's estimate, interval and flag, by group").plus(GROUP)
_TESTS = {"midp": "mid-p Poisson", "exact": "exact Poisson", "score": "score"}


@dataclass(frozen=True, kw_only=True)
class _Ratio(RateMeasure):
    def methods_sentence(self, known: Facts) -> str:
        test = _TESTS[known.option("test")]
        if known[RATE_VARIANCE]:
            test = test.replace("Poisson", "negative binomial")
        model = "a Cox model stratified by center and the population's baseline"
        if known.option("reference"):
            model = "a saved reference"
        elif known.option("model") == "pooled":
            model = "a Cox model of all centers' patients"
        return f"{self.sentence} took expected counts from {model}, and were tested by the {test} test"


SMR = _Ratio(
    key="smr",
    name="SMR",
    short="SMR",
    title="Standardized mortality ratio (SMR)",
    question="Did the center have more events than expected for its own patients?",
    meaning=(
        "The standardized mortality ratio (SMR) is the number of events at a center over the number "
        "expected for the same patients under typical care, so 1 is as expected and 1.5 is half as many "
        "again."
    ),
    reading=(
        "Each mark is a center. Small ones, on the left, scatter widely by chance, and only marks outside "
        "the dashed limits are flagged. These ratios compare a center with the whole, not one center with "
        "another."
    ),
    sentence="Standardized mortality ratios (SMR)",
    citation=HE_AND_SCHAUBEL,
    layouts={"centers": _CENTERS, "groups": _GROUPS},
    on_cards="if it agrees",
)
OF_RECURRENT_EVENTS = replace(
    SMR,
    name="Event ratio",
    short="Event ratio",
    title="Standardized ratio of events (SMR)",
    meaning=SMR.meaning.replace("mortality ratio (SMR)", "ratio of events"),
    sentence="Standardized ratios of recurrent events",
)


def _rule_words(rule: Any) -> str:
    if rule == "interval":
        return "its interval excluded 1"
    return " or ".join(f"P(ratio > {ratio:g}) was above {probability:g}" for ratio, probability in rule)


@dataclass(frozen=True, kw_only=True)
class _Posterior(Measure):
    def chance(self, known: Facts, assessed: int, flagged: int) -> Chance:
        # Shrinking towards par makes false flags rarer than the level says.
        return Chance(
            (1 - known[facts.LEVEL]) * assessed if known[RULE] == "interval" else None, at_most=True
        )

    def methods_sentence(self, known: Facts) -> str:
        return f"{self.sentence}, and a center was flagged if {_rule_words(known[RULE])}"

    def details(self, part: Part) -> list[str]:
        return [f"A center was flagged if {_rule_words(part.facts[RULE])}"]

    def blocks(self, part: Part) -> list[Block]:
        return [Paragraph(f"{self.details(part)[0]}.", "aside")]


def posterior(tails: Sequence[str]) -> Measure:
    """`tails` names its columns of probabilities."""
    columns = [Column(name, Role.DERIVED, name.replace("_", " ").capitalize()) for name in tails]
    return _Posterior(
        key="bayes",
        name="Posterior ratio",
        short="Bayesian ratio",
        title="Bayesian ratio of observed to expected events",
        question="How high is the center's event rate likely to be?",
        meaning=(
            "This is the ratio of observed to expected events, pulled towards 1 where a center has few "
            "patients."
        ),
        reading=(
            "Each line is the range in which a center's true ratio probably lies. Where a flagging rule is "
            "given, flags follow that rule and not the range."
        ),
        sentence="Posterior ratios of observed to expected events used a Gamma(2, 2) prior",
        layouts={"centers": _CENTERS.plus(*columns)},
    )
