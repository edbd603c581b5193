"""The answer in plain words: who stands out, by how much, and what chance alone would give."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from centerwise._inference.flags import BETTER, NOT_ASSESSED, WORSE
from centerwise._inputs.labels import label_text
from centerwise._publish.content import Publication, View
from centerwise._publish.wording import FRAILTY_PAPERS, WORDS, false_alarm_rate, paper_sentence, rule_words
from centerwise._runtime.arrays import Flags, Floats, Ints
from centerwise._runtime.messages import counted
from centerwise._version import __version__

# In a list of findings, one measure in each of these units is enough.
_UNITS = (("smr", "bayes", "srr"), ("rmst",), ("excess_incidence", "frailty"), ("cusum",))


def time_unit(info: Mapping[str, Any]) -> str:
    """Never guessed from the values: only from dates, the user, or a column that names it."""
    column = str(info["cohort"]["time"])
    named = re.search(r"(?<![a-z])(hour|day|week|month|year)s?(?![a-z])", column.casefold())
    return info["time_unit"] or (f"{named[1]}s" if named else "time units")


def name_of(view: View) -> str:
    distribution = view.part.info.get("distribution")
    return WORDS[view.key].short + (f" ({distribution})" if distribution else "")


def amounts(view: View) -> Floats:
    """How far each center is from par, in the unit of the measure's phrases."""
    if view.key == "rmst":
        return view.numbers("rmst") - float(view.part.info["average_rmst"])
    if "expected" in view.centers:
        return np.where(view.numbers("n") > 0, view.numbers("observed") - view.numbers("expected"), np.nan)
    return 100 * (view.numbers("estimate") - view.part.measure.null)


def phrases(view: View, unit: str) -> list[str]:
    weighted = ", after weighting" * bool(view.key == "cusum" and view.part.info["dependent"])
    words = {"unit": unit, "without": "of waiting" if view.outcome.favorable else "without the event"}
    return [text.format_map(words) + weighted for text in WORDS[view.key].amounts]


def _amount(view: View, j: int, flag: str, unit: str) -> tuple[str, str] | None:
    """A figure, and the words that follow it."""
    if view.key == "cusum":
        when = view.centers[f"signal_{flag}"].iloc[j]
        if pd.isna(when):
            return None
        return f"{when:%Y-%m-%d}" if isinstance(
            when, pd.Timestamp
        ) else f"Time {when:g}", "is when the CUSUM first signalled"
    amount = amounts(view)[j]
    size = f"{abs(amount):,.{0 if abs(amount) >= 10 else 1 if abs(amount) >= 0.1 else 2}f}"
    figure, _, words = phrases(view, unit)[int(amount < 0)].replace("#", size, 1).partition(" ")
    return None if np.isnan(amount) else (figure, words)


@dataclass(frozen=True)
class Tally:
    measure: str
    subject: str
    assessed: int
    worse: int
    better: int
    chance: float | None
    chance_text: str


def tally(view: View) -> Tally:
    flags, info = view.centers["flag"], view.part.info
    assessed, worse, better = (int(x.sum()) for x in (flags != NOT_ASSESSED, flags == WORSE, flags == BETTER))
    alpha, prefix = 1 - info["level"], "about"
    chance: float | None = alpha * assessed
    if view.key == "cusum":
        rate = false_alarm_rate(info)
        chance = None if rate is None else (1 - (1 - rate) ** 2) * assessed
    elif view.key == "bayes" and info["bayes"] != "interval":
        chance = None
    elif "null" not in info or view.key == "bayes":  # shrinking towards par makes false flags rarer
        prefix = "at most"
    elif info["multiplicity"] != "none":
        chance, prefix = alpha * (max(worse + better, 1) if info["multiplicity"] == "fdr" else 1), "at most"
    text = (
        "not known for this rule"
        if chance is None
        else f"{prefix} {chance:,.{0 if chance >= 10 else 1 if chance >= 1 else 2}f}"
    )
    return Tally(name_of(view), view.subject, assessed, worse, better, chance, text)


@dataclass(frozen=True)
class Finding:
    subject: str
    measures: list[str]
    of: int
    amounts: list[tuple[str, str]]


@dataclass(frozen=True)
class Standout:
    center: str
    patients: str
    findings: list[Finding]


class Findings:
    def __init__(self, publication: Publication) -> None:
        self.publication, self.info = publication, publication.info
        self.views = [view for view in publication.flagging if view.part.headline]
        self.unit, self.labels = time_unit(self.info), [label_text(label) for label in publication.labels]
        self.centers = int(np.sum(publication.views[0].numbers("n") != 0))
        self.tallies = [tally(view) for view in self.views]

    def counts(self, flag: str) -> Ints:
        """On how many measures each center has this flag."""
        counts = np.zeros(len(self.labels), dtype=np.int64)
        for view in self.views:
            counts += (view.centers["flag"] == flag).to_numpy()
        return counts

    def who(self) -> str:
        info = self.info
        events = info.get("events_by_cause", {})
        by_cause = "; ".join(
            f"{name}: {count:,}" if isinstance(count, int) else f"{name}: {count}"
            for name, count in events.items()
        )
        return (
            f"{counted(info['patients'], 'patient')} at {counted(self.centers, 'center')} were followed "
            "for up to "
            f"{info['horizon']:g} {self.unit}, with {counted(info['events'], 'event')}"
            + (f" ({by_cause})." if len(events) > 1 else ".")
        )

    def _mostly(self, flag: str) -> Flags:
        """The centers with this flag on over half of the measures that assess them for some outcome."""
        mostly = np.zeros(len(self.labels), dtype=bool)
        for subject in dict.fromkeys(view.subject for view in self.views):
            flags = np.array([view.centers["flag"] for view in self.views if view.subject == subject])
            mostly |= 2 * (flags == flag).sum(axis=0) > (flags != NOT_ASSESSED).sum(axis=0)
        return mostly

    def headline(self) -> str:
        worse, better = (int(self._mostly(flag).sum()) for flag in (WORSE, BETTER))
        several = " on most measures" * (len(self.views) > len({view.subject for view in self.views}))
        if any(view.part.info.get("bayes", "interval") != "interval" for view in self.views):
            return f"The rule flags {counted(worse + better, 'center')}. It looks only for high ratios."
        if not worse + better:
            return f"No center stands out{several}."
        first, second = (
            counted(worse, "center") if worse else "No center",
            f"{better:,}" if better else "none",
        )
        return f"{first} did worse than expected{several}, and {second} did better."

    def others(self) -> str:
        flagged = self.counts(WORSE) + self.counts(BETTER) > 0
        count = int(np.sum(flagged & ~self._mostly(WORSE) & ~self._mostly(BETTER)))
        return (
            f"The measures disagree on {counted(count, 'center')}, flagged by half of them or fewer."
            * bool(count)
        )

    def chance(self) -> str:
        known = [t for t in self.tallies if t.chance is not None]
        if not known:
            return ""
        expected, seen = sum(t.chance or 0 for t in known), sum(t.worse + t.better for t in known)
        return (
            f"There {'is' if seen == 1 else 'are'} {counted(seen, 'flag')} in all. If no center truly stood "
            "out, "
            f"chance alone would give up to about {expected:,.{0 if expected >= 2 else 1}f}."
        )

    def overdispersed(self) -> bool:
        """Whether so many centers are flagged that the plain test says little about any one of them."""
        return any(
            view.part.info.get("null") == "theoretical"
            and t.assessed >= 50
            and t.worse + t.better > 3 * (1 - view.part.info["level"]) * t.assessed
            for view, t in zip(self.views, self.tallies, strict=True)
        )

    def standouts(self, flag: str, most: int) -> tuple[list[Standout], int]:
        """The centers in the headline, the surest first, and how many others have such a flag."""
        counts, mostly = self.counts(flag), self._mostly(flag)
        p_values = [np.where(v.centers["flag"] == flag, v.numbers("p_value"), np.nan) for v in self.views]
        order = np.lexsort((np.fmin.reduce([np.ones(len(counts)), *p_values]), -counts))
        shown = [self.of_center(j, flag) for j in order[mostly[order]][:most]]
        return shown, int(np.count_nonzero(counts)) - len(shown)

    def of_center(self, j: int, flag: str) -> Standout:
        findings = []
        for subject in dict.fromkeys(view.subject for view in self.views):
            views = [
                v for v in self.views if v.subject == subject and v.centers["flag"].iloc[j] != NOT_ASSESSED
            ]
            if flagged := [view for view in views if view.centers["flag"].iloc[j] == flag]:
                texts = [_amount(view, j, flag, self.unit) for view in _one_in_each_unit(views, flagged)]
                findings.append(
                    Finding(subject, list(map(name_of, flagged)), len(views), list(filter(None, texts)))
                )
        n = self.views[0].numbers("n")[j]
        return Standout(self.labels[j], "" if np.isnan(n) else counted(int(n), "patient"), findings)

    def methods(self) -> tuple[str, list[str]]:
        """A paragraph for a paper, and the references that it numbers."""
        info, cited = self.info, list[str]()
        adjust, dropped = info["cohort"].get("adjust"), info["dropped_rows"]
        sentences = [
            f"We compared {counted(self.centers, 'center')} on {counted(info['patients'], 'patient')}, "
            "with follow-up "
            f"cut at {info['horizon']:g} {self.unit}, "
            + (f"adjusting for {adjust}." if adjust else "without risk adjustment."),
            *[f"We excluded {counted(dropped, 'row')} with missing values."] * bool(dropped),
        ]
        for view in self.publication.views:
            citation = FRAILTY_PAPERS.get(view.part.info.get("distribution", ""), WORDS[view.key].citation)
            if citation and citation not in cited:
                cited.append(citation)
            number = f" [{cited.index(citation) + 1}]" if citation else ""
            sentences.append(f"{paper_sentence(view.key, view.part.info)}{number}.")
        ratios = [view for view in self.views if view.part.funnel]
        if ratios:
            names = ", ".join(dict.fromkeys(view.key.upper() for view in ratios))
            rules = dict.fromkeys(rule_words(view.part.info).replace(" is ", " was ") for view in ratios)
            sentences.append(
                f"For flagging by {names}, "
                f"{'; or, where that could not be estimated, '.join(sorted(rules, key=len, reverse=True))}."
            )
        sentences.append(
            f"Intervals are at the {100 * info['level']:g}% level. Analyses used centerwise {__version__}."
        )
        return " ".join(dict.fromkeys(sentences)), cited


def _one_in_each_unit(views: Sequence[View], flagged: Sequence[View]) -> list[View]:
    """Sizes come in every unit, flagged there or not, unless only a CUSUM saw something, for a while."""
    chosen, lasting = [], any(view.key != "cusum" for view in flagged)
    for keys in _UNITS:
        pool = views if lasting and keys != ("cusum",) else flagged
        chosen += [view for key in keys for view in pool if view.key == key][:1]
    return chosen
