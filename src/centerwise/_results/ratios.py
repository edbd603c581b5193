"""Results whose estimate is a ratio tested against 1."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from centerwise._errors import InputError
from centerwise._inference.bootstrap import Statistic, WithinCenters, midranks, reliability_parts
from centerwise._inference.flags import Rule, Verdict, flag_labels, judge
from centerwise._inference.resampling import resample
from centerwise._inference.tests import Dispersion, Test
from centerwise._inputs.sample import Roster, Sample
from centerwise._model import center_charts, facts
from centerwise._model.chart import Chart
from centerwise._model.facts import Fact, Facts
from centerwise._model.options import MULTIPLICITY, NULL
from centerwise._model.publication import Funnel, Part
from centerwise._results.base import Context, Immutable, Result, headed
from centerwise._results.summary import reliability_line
from centerwise._results.tables import Notes, center_table, coefficient_table
from centerwise._runtime.arrays import Flags, Floats, divide
from centerwise._runtime.messages import public_call, recorded_warnings
from centerwise._runtime.options import as_list, check_level, choice, whole

# National programs draw this outer line beside the one that flags.
_OUTER_LEVEL = 0.998


@dataclass(frozen=True)
class Panel:
    """All centers at one time. `test` covers the centers that have an estimate."""

    time: float | None
    columns: dict[str, Any]
    test: Test
    estimated: Flags
    assessed: Flags
    statistic: Callable[[], Statistic] | None = None  # built only when resampling is asked for
    eventless: Flags | None = None  # centers for which a low estimate can only be the model's fault
    drift: Floats | None = None  # the part of each z that a bias common to all centers explains
    least_size: float = 0.0  # smaller centers' z is too coarse for the grouped empirical null
    dispersion: Dispersion | None = None
    complete: Callable[[dict[str, Any]], dict[str, Any]] | None = (
        None  # adds columns that follow the interval
    )

    def judge(self, rule: Rule) -> Verdict:
        return judge(self.test, rule, self.assessed[self.estimated], self.least_size)

    def spread(self, values: Any, fill: Any = np.nan) -> Any:
        out = np.full(len(self.estimated), fill)
        out[self.estimated] = values
        return out


@dataclass(frozen=True)
class Ratios:
    """A fit, before any flagging rule."""

    sample: Roster  # a `Sample`, unless the rows were on a cluster
    panels: Sequence[Panel]
    coefficients: pd.DataFrame
    high_is_better: bool
    groups: Callable[[Rule, Sequence[Verdict]], pd.DataFrame] | None = None
    patients: Callable[[], pd.DataFrame] | None = None
    reference: Any = None


class Reliability(Immutable):
    """How much of the spread between centers' estimates is real, and how much is noise."""

    def __init__(self, total: float, within: float, centers: pd.DataFrame) -> None:
        self._total, self._within, self._centers = total, within, centers

    @property
    def iur(self) -> float:
        """The inter-unit reliability. It is negative when centers differ less than noise would make them."""
        return float(divide(self._total - self._within, self._total))

    @property
    def total_variance(self) -> float:
        """The variance between centers' estimates: real differences and noise together."""
        return self._total

    @property
    def within_variance(self) -> float:
        """The part of `total_variance` that is noise, pooled from each center's resampled estimates."""
        return self._within

    @property
    def centers(self) -> pd.DataFrame:
        """Each center's bootstrap standard error, and the reliability at its size."""
        return self._centers.copy()

    def __float__(self) -> float:
        return self.iur

    def __repr__(self) -> str:
        return reliability_line(self.iur)


def judged_columns(panel: Panel, verdict: Verdict, high_is_better: bool) -> dict[str, Any]:
    """The panel's columns, with its estimates, intervals and flags."""
    lower, upper = verdict.interval()
    high, low = panel.spread(verdict.high, False), panel.spread(verdict.low, False)
    doubtful = low & panel.assessed & (False if panel.eventless is None else panel.eventless)
    assessed, notes = panel.assessed & ~doubtful, Notes(panel.columns["note"])
    notes.add(doubtful, "no events, so the low estimate comes from the model alone")
    if panel.drift is not None and not verdict.null.facts:
        z = panel.spread(panel.test.z()) - panel.drift
        explained = assessed & ((high & (z <= verdict.critical)) | (low & (z >= -verdict.critical)))
        notes.add(explained, "loss to follow-up biases all centers this way, by enough to explain this one")
        assessed = assessed & ~explained
    columns = panel.columns | {
        "note": notes.texts,
        "estimate": panel.spread(panel.test.estimate),
        "lower": panel.spread(lower),
        "upper": panel.spread(upper),
        "p_value": np.where(assessed, panel.spread(verdict.p_value), np.nan),
        "flag": flag_labels(high, low, assessed, high_is_better),
    }
    return columns if panel.complete is None else panel.complete(columns)


class RatioResult(Result):
    """A ratio for each center, where 1 is as expected. It can be flagged by other rules, and ranked."""

    def __init__(self, context: Context, ratios: Ratios) -> None:
        known = Facts({facts.NULL: "theoretical", facts.MULTIPLICITY: "none"}) | context.facts
        self._rule = Rule(known[facts.LEVEL], str(known[facts.NULL]), str(known[facts.MULTIPLICITY]))
        self._ratios = ratios
        self._verdicts = [panel.judge(self._rule) for panel in ratios.panels]
        pairs = list(zip(ratios.panels, self._verdicts, strict=True))
        known |= {facts.NULL_FIT: [{"time": p.time, **v.null.facts} for p, v in pairs if v.null.facts]}
        frames = [center_table(ratios.sample, judged_columns(*pair, ratios.high_is_better)) for pair in pairs]
        tables = {"centers": pd.concat(frames, ignore_index=True), "coefficients": ratios.coefficients}
        if ratios.groups is not None:
            tables["groups"] = ratios.groups(self._rule, self._verdicts)
        super().__init__(replace(context, facts=known), tables)

    def reflag(
        self, null: str | None = "keep", multiplicity: str | None = "keep", level: float | None = None
    ) -> Self:
        """The same fit under another flagging rule. What is left out stays as it is.

        Args:
            null: "theoretical" (or None), "empirical", "individualized" or "overdispersed".
            multiplicity: "none" (or None), "fdr" or "bonferroni".
            level: The confidence level.

        Returns:
            A new result of the same kind.
        """
        with public_call():
            null = self._rule.null if null == "keep" else null
            multiplicity = self._rule.multiplicity if multiplicity == "keep" else multiplicity
            choice("null", null, (*NULL.choices, None))
            choice("multiplicity", multiplicity, (*MULTIPLICITY.choices, None))
            level = check_level(self._rule.level if level is None else level)
            rule: dict[Fact[Any], Any] = {
                facts.NULL: null or "theoretical",
                facts.MULTIPLICITY: multiplicity or "none",
                facts.LEVEL: level,
            }
            table = self._ratios.coefficients
            limits = coefficient_table(
                table["term"], table["estimate"].to_numpy(), table["se"].to_numpy(), level
            )
            ratios = replace(
                self._ratios, coefficients=table.assign(lower=limits["lower"], upper=limits["upper"])
            )
            result = type(self)(self._context.with_options(Facts(rule)), ratios)
            warnings = list(dict.fromkeys([*self._context.facts[facts.WARNINGS], *recorded_warnings()]))
            result._context = result._context.with_facts({facts.WARNINGS: warnings})
            return result

    def ranks(
        self,
        resamples: int = 1000,
        *,
        time: float | None = None,
        level: float | None = None,
        seed: int = 0,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Rank the assessed centers (1 is best), with intervals from resampling each one's patients.

        Args:
            resamples: The number of draws.
            time: One of the fit's times. The default is the last.
            level: The confidence level. The default is the fit's.
            seed: The seed of the draws.
            progress: Whether to report on long work.

        Returns:
            A table of `center`, `n`, `estimate`, `rank`, `lower` and `upper`.
        """
        with public_call(progress):
            self._before_ranking()
            return self._ranks(resamples, time, level, seed)

    def _before_ranking(self) -> None:
        """A measure that is unfit for ranking warns here."""

    def _ranks(
        self, resamples: int, time: float | None, level: float | None, seed: int, among: Flags | bool = True
    ) -> pd.DataFrame:
        tail = (1 - check_level(self._rule.level if level is None else level)) / 2
        (panel, draws), sign = self._bootstrap(time, among), -1 if self._ratios.high_is_better else 1
        rank = midranks(sign * draws.estimate)
        drawn = resample(
            partial(draws.ranks, sign),
            whole("resamples", resamples, 2),
            whole("seed", seed),
            "Rank intervals",
        )
        lower = np.minimum(np.quantile(drawn, tail, axis=0, method="lower"), rank)
        upper = np.maximum(np.quantile(drawn, 1 - tail, axis=0, method="higher"), rank)
        return self._of_assessed(panel, draws, rank=rank, lower=lower, upper=upper)

    def reliability(
        self, resamples: int = 200, *, time: float | None = None, seed: int = 0, progress: bool | None = None
    ) -> Reliability:
        """Estimate how much of the assessed centers' spread is real, from resampling each one's patients.

        Args:
            resamples: The number of draws.
            time: One of the fit's times. The default is the last.
            seed: The seed of the draws.
            progress: Whether to report on long work.

        Returns:
            The inter-unit reliability as `.iur`, with each center's own in `.centers`.
        """
        with public_call(progress):
            panel, draws = self._bootstrap(time)
            drawn = resample(
                draws.estimates, whole("resamples", resamples, 2), whole("seed", seed), "Reliability"
            )
            variance, sizes = drawn.var(axis=0, ddof=1), self._ratios.sample.sizes[draws.chosen]
            total, within, typical = reliability_parts(draws.estimate, variance, sizes)
            between = max(total - within, 0.0)
            own = divide(between, between + within * typical / sizes)
            table = self._of_assessed(panel, draws, bootstrap_se=np.sqrt(variance), reliability=own)
            return Reliability(total, within, table)

    def _bootstrap(self, time: float | None, among: Flags | bool = True) -> tuple[Panel, WithinCenters]:
        panel, sample = self._ratios.panels[self._panel_at(time)], self._ratios.sample
        assessed = (self._views(time)[0].centers["p_value"].notna().to_numpy() & among)[sample.present]
        if assessed.sum() < 2:
            raise InputError(
                "Fewer than two centers are assessed, so there is nothing to resample. Lower min_size."
            )
        if panel.statistic is None or not isinstance(sample, Sample):
            raise InputError("This result keeps no patient rows, so there is nothing to resample.")
        return panel, WithinCenters.build(sample, panel.statistic(), assessed)

    def _of_assessed(self, panel: Panel, draws: WithinCenters, **columns: Floats) -> pd.DataFrame:
        spread = replace(panel, estimated=draws.chosen).spread
        own = {name: spread(values) for name, values in columns.items()}
        table = center_table(self._ratios.sample, {"estimate": panel.spread(panel.test.estimate), **own})
        return table[["center", "n", "estimate", *columns]]

    def _plots(self) -> dict[str, Callable[..., Chart]]:
        return {"funnel": self._funnel, **super()._plots()}

    def _panel_at(self, time: float | None) -> int:
        times = [panel.time for panel in self._ratios.panels]
        return len(times) - 1 if time is None else times.index(self._views(time)[0].time)

    def _funnel_at(self, time: float | None, levels: Sequence[float]) -> Funnel:
        k = self._panel_at(time)
        panel, verdict, limits = self._ratios.panels[k], self._verdicts[k], {}
        for level in dict.fromkeys(levels):
            # Only the fit's own level allows for multiplicity, since only it flags.
            lines = verdict if level == self._rule.level else verdict.at_level(level)
            limits[level] = pd.DataFrame(dict(zip(("axis", "lower", "upper"), lines.funnel(), strict=True)))
        axis = center_table(self._ratios.sample, {"axis": panel.spread(panel.test.axis)})["axis"]
        return Funnel(axis.to_numpy(), limits, verdict.smooth)

    def _funnel(self, time: float | None = None, levels: float | Sequence[float] | None = None) -> Chart:
        (view,) = self._views(time)
        chosen = [check_level(level) for level in as_list(levels)] or [self._rule.level]
        return headed(center_charts.funnel(view, self._funnel_at(time, chosen)), view)

    def _part(self) -> Part:
        # Limits that differ from center to center are a cloud of ticks, and two such clouds would blur.
        levels = [self._rule.level, _OUTER_LEVEL] if self._verdicts[-1].smooth else [self._rule.level]
        return replace(super()._part(), funnel=cache(partial(self._funnel_at, None, levels)))
