"""The answer in plain words: who stands out, by how much, and what chance alone would give."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from centerwise._inference.flags import BETTER, NOT_ASSESSED, WORSE
from centerwise._model import facts, phrases
from centerwise._model.document import Amount, Card
from centerwise._model.measure import Chance
from centerwise._model.publication import Publication, View
from centerwise._profile.verdicts import ALARM, ALERT, NONE
from centerwise._runtime.messages import counted

_FLAGS = (WORSE, BETTER)


@dataclass(frozen=True)
class Tally:
    view: View
    assessed: int
    worse: int
    better: int
    chance: Chance

    @classmethod
    def of(cls, view: View) -> "Tally":
        assessed, worse, better = (
            int(x.sum()) for x in (view.flags != NOT_ASSESSED, view.flags == WORSE, view.flags == BETTER)
        )
        return cls(
            view, assessed, worse, better, view.measure.chance(view.part.facts, assessed, worse + better)
        )

    @property
    def by_chance(self) -> str:
        return _chance_words(self.chance)


def _chance_words(chance: Chance) -> str:
    if chance.count is None:
        return "not known for this rule"
    return f"{'at most' if chance.at_most else 'about'} {phrases.rounded(chance.count)}"


class Findings:
    """Only the primary measure decides. The others are views of the same events, and are never counted."""

    def __init__(self, publication: Publication) -> None:
        self.publication, self.facts = publication, publication.facts
        self.views = [view for view in publication.flagging if view.measure.in_findings]
        self.primary = [view for view in self.views if "verdicts" in view.part.tables]
        self.graded = bool(self.primary)
        if not self.graded and self.views:
            self.primary = [view for view in self.views if view.measure.key == self.views[0].measure.key]
        self.grades = [self._grades(view) for view in self.primary]
        self.centers = int(np.sum(publication.views[0].numbers("n") != 0))
        self.tallies = [Tally.of(view) for view in self.views]

    def _grades(self, view: View) -> NDArray[Any]:
        if self.graded:
            return view.select("verdicts")["grade"].to_numpy(dtype=object)
        return np.where(np.isin(view.flags, _FLAGS), ALERT, NONE)

    @property
    def named_grade(self) -> str:
        """Without p-values there are no alarms, so the flags themselves are listed."""
        return ALARM if self.graded else ALERT

    def having(self, grade: str, flag: str | None = None) -> NDArray[np.bool_]:
        """(primary views, centers): which have this grade, and this flag if one is given."""
        rows = [
            (grades == grade) & (flag is None or view.flags == flag)
            for view, grades in zip(self.primary, self.grades, strict=True)
        ]
        return np.array(rows, dtype=bool).reshape(len(rows), len(self.publication.labels))

    def who(self) -> str:
        known = self.facts
        by_cause = known.get(facts.EVENTS_BY_CAUSE) or {}
        parts = "; ".join(
            f"{name}: {count:,}" if isinstance(count, int) else f"{name}: {count}"
            for name, count in by_cause.items()
        )
        events = counted(known[facts.EVENTS], "event") + (f" ({parts})" if len(by_cause) > 1 else "")
        patients = f"{counted(known[facts.PATIENTS], 'patient')} at {counted(self.centers, 'center')}"
        if (horizon := known.get(facts.HORIZON)) is None:
            return phrases.capital(f"{patients} had {events}.")
        return phrases.capital(
            f"{patients} were followed for up to {phrases.duration(horizon, known)}, with {events}."
        )

    def headline(self) -> str:
        worse, better = (int(self.having(self.named_grade, flag).any(axis=0).sum()) for flag in _FLAGS)
        if not worse + better:
            return "No center stands out."
        first, second = (
            counted(worse, "center") if worse else "No center",
            f"{better:,}" if better else "none",
        )
        if self.graded:
            return f"{first} did worse than expected, and {second} did better."
        return (
            f"{first} {'were' if worse > 1 else 'was'} flagged as worse than expected, and {second} as "
            "better."
        )

    @cached_property
    def _chance(self) -> Chance:
        each = [Tally.of(view).chance for view in self.primary]
        if any(chance.count is None for chance in each):
            return Chance(None)
        return Chance(sum(chance.count or 0 for chance in each), any(chance.at_most for chance in each))

    def chance(self) -> str:
        """The alerts beside what chance would give."""
        alarms, alerts, expected = (
            int(self.having(ALARM).sum()),
            int(self.having(ALERT).sum()),
            self._chance.count,
        )
        if expected is None:
            return "This rule states no rate of false flags."
        gives = f"If no center truly differed, chance alone would give {_chance_words(self._chance)}."
        sentences = [f"There {'is' if alerts == 1 else 'are'} {counted(alerts, 'flag')} in all.", gives]
        if self.graded:
            also = " also" if alarms and alerts else ""
            weak = "a flag" if alerts == 1 else "flags"
            count = f"There {'is' if alerts == 1 else 'are'}{also} {counted(alerts, 'alert')}"
            sentences[0] = f"{count}: {weak} too weak to single out a center among so many."
            if not alerts:
                sentences[0] = "There are no alerts, which are flags too weak to single out a center."
        # The chance of this many flags or more, were every center the same.
        if not alarms and (not alerts or special.gammainc(alerts, expected) > 0.05):
            sentences.append("The centers differ no more than chance allows.")
        elif not alarms and self.graded:
            sentences.append(
                "That is more than chance would give, but it cannot be said which centers truly differ."
            )
        return " ".join(sentences)

    def basis(self) -> str:
        subjects = phrases.joined(list(dict.fromkeys(view.subject for view in self.primary)))
        others = len({view.measure.key for view in self.views}) > 1
        support = (
            " The other measures are supporting views of the same events, and are not counted."
            if others
            else ""
        )
        return f"The verdict rests on the {self.primary[0].measure.short} for {subjects}.{support}"

    def overdispersed(self) -> bool:
        """Whether so many centers are flagged that the plain test says little about any one of them."""
        return any(
            view.part.facts.get(facts.NULL) == "theoretical"
            and (tally := Tally.of(view)).assessed >= 50
            and tally.worse + tally.better > 3 * (1 - view.part.facts[facts.LEVEL]) * tally.assessed
            for view in self.primary
        )

    def standouts(self, flag: str, most: int) -> tuple[list[Card], int]:
        """The centers in the headline, the surest first, and how many more there are."""
        found = self.having(self.named_grade, flag)
        p_values = np.where(found, [view.numbers("p_value") for view in self.primary], np.nan)
        order = np.argsort(np.fmin.reduce(p_values, initial=1.0), kind="stable")
        nameable = np.logical_or.reduce(found & ~np.array([view.too_small for view in self.primary]))
        cards = [self._card(int(j), flag, found[:, j]) for j in order[nameable[order]][:most]]
        return cards, int(found.any(axis=0).sum()) - len(cards)

    def _card(self, j: int, flag: str, found: NDArray[np.bool_]) -> Card:
        views = [view for view, has in zip(self.primary, found, strict=True) if has]
        amounts = [
            Amount(amount.figure, f"{amount.words} ({view.subject})") if len(views) > 1 else amount
            for view in views
            for amount in self.amounts(view, j)
        ]
        return Card(
            title=phrases.center_title(self.publication.labels[j]),
            flag=flag,
            aside=counted(int(views[0].numbers("n")[j]), "patient"),
            lines=[f"{phrases.capital(view.subject)}: {flag} than expected." for view in views],
            amounts=amounts,
            center=j,
        )

    def amounts(self, view: View, j: int) -> list[Amount]:
        """A finding's size on the primary measure, and on any other that is fit to stand beside it."""
        others = [other for other in self.views if other.outcome == view.outcome and other is not view]
        before = [other for other in others if other.measure.on_cards == "always"]
        agreeing = [other for other in others if other.flags[j] == view.flags[j] and view.flags[j] in _FLAGS]
        after = [other for other in agreeing if other.measure.on_cards == "if it agrees"]
        return [amount for other in (*before, view, *after) if (amount := other.amount(j))]

    def summary(self) -> str:
        lines = [self.who(), phrases.loss(self.facts)]
        if self.primary:
            lines += [self.headline(), self.chance(), self.basis()]
        lines = list(filter(None, lines))
        for flag in _FLAGS if self.primary else ():
            cards, more = self.standouts(flag, 3)
            if cards:
                lines += ["", f"{flag.capitalize()} than expected:"]
            for card in cards:
                lines.append(f"  {card.title}. {' '.join(card.lines)}")
                lines += [f"      {amount.figure} {amount.words}" for amount in card.amounts]
            if cards and more:
                lines.append(f"  and {more:,} more")
        if self.publication.skipped:
            lines += ["", *(f"Not run: {item.method}. {item.reason}" for item in self.publication.skipped)]
        return "\n".join(lines)

    def tally_table(self) -> pd.DataFrame:
        rows = [
            (t.view.subject, t.view.measure.short, t.assessed, t.worse, t.better, t.by_chance)
            for t in self.tallies
        ]
        return pd.DataFrame(rows, columns=["event", "measure", "assessed", WORSE, BETTER, "by chance"])
