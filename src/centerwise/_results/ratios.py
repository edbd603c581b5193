"""Results whose estimate is a ratio tested against 1: SMR, SRR and RMST."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from centerwise._errors import InputError
from centerwise._inference.bootstrap import Statistic, WithinCenters, midranks, reliability_parts
from centerwise._inference.flags import MULTIPLICITIES, Rule, Verdict, flag_labels, judge
from centerwise._inference.nulls import NULLS
from centerwise._inference.resampling import resample
from centerwise._inference.tests import Dispersion, Test
from centerwise._inputs.sample import Sample
from centerwise._plots.centers import funnel
from centerwise._publish.content import Funnel, Part
from centerwise._publish.wording import rule_words
from centerwise._results.base import Context, Immutable, Result
from centerwise._results.tables import Notes, center_table, coefficient_table
from centerwise._runtime.arrays import Flags, Floats, divide
from centerwise._runtime.messages import public_call, recorded_warnings
from centerwise._runtime.options import check_level, choice, whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Panel:
    """All centers at one time. `test` covers the centers that have an estimate."""

    time: float
    columns: dict[str, Any]
    test: Test
    estimated: Flags
    assessed: Flags
    statistic: Callable[[], Statistic]  # built only when resampling is asked for
    eventless: Flags | None = None  # centers for which a low estimate can only be the model's fault
    least_size: float = 0.0  # smaller centers' z is too coarse for the grouped empirical null
    dispersion: Dispersion | None = None

    def spread(self, values: Any, fill: Any = np.nan) -> Any:
        out = np.full(len(self.estimated), fill)
        out[self.estimated] = values
        return out


@dataclass(frozen=True)
class Ratios:
    """A fit, before any flagging rule."""

    sample: Sample
    panels: Sequence[Panel]
    coefficients: pd.DataFrame
    high_is_better: bool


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
        return self._total

    @property
    def within_variance(self) -> float:
        return self._within

    @property
    def centers(self) -> pd.DataFrame:
        """Each center's bootstrap standard error, and the reliability at its size."""
        return self._centers.copy()

    def __float__(self) -> float:
        return self.iur

    def __repr__(self) -> str:
        remark = " (centers differ less than noise alone would make them)" * (self.iur < 0)
        return f"Inter-unit reliability: {self.iur:.3f}{remark}"


class RatioResult(Result):
    def __init__(self, context: Context, ratios: Ratios) -> None:
        info: dict[str, Any] = {"null": "theoretical", "multiplicity": "none"} | context.info
        rule, self._ratios = Rule(info["level"], info["null"], info["multiplicity"]), ratios
        self._verdicts = [
            judge(panel.test, rule, panel.assessed[panel.estimated], panel.least_size)
            for panel in ratios.panels
        ]
        pairs = list(zip(ratios.panels, self._verdicts, strict=True))
        info["null_fit"] = [{"time": p.time, **v.null.facts} for p, v in pairs if v.null.facts]
        centers = pd.concat([self._table(*pair) for pair in pairs], ignore_index=True)
        super().__init__(
            replace(context, info=info), {"centers": centers, "coefficients": ratios.coefficients}
        )

    def _table(self, panel: Panel, verdict: Verdict) -> pd.DataFrame:
        lower, upper = verdict.interval()
        high, low = panel.spread(verdict.high, False), panel.spread(verdict.low, False)
        doubtful = low & panel.assessed & (False if panel.eventless is None else panel.eventless)
        assessed, notes = panel.assessed & ~doubtful, Notes(panel.columns["note"])
        notes.add(doubtful, "no events, so the low estimate comes from the model alone")
        judged = {
            "note": notes.texts,
            "estimate": panel.spread(panel.test.estimate),
            "lower": panel.spread(lower),
            "upper": panel.spread(upper),
            "p_value": np.where(assessed, panel.spread(verdict.p_value), np.nan),
            "flag": flag_labels(high, low, assessed, self._ratios.high_is_better),
        }
        return center_table(self._ratios.sample, panel.columns | judged)

    def reflag(
        self, null: str | None = "keep", multiplicity: str | None = "keep", level: float | None = None
    ) -> Self:
        """The same fit under another flagging rule. What is left out stays as it is.

        Args:
            null: "theoretical" (or None), "empirical", "individualized" or "overdispersed".
            multiplicity: "none" (or None), "fdr" or "bonferroni".
            level: The confidence level.
        """
        with public_call():
            info, old = self._context.info, self._context
            null = info["null"] if null == "keep" else null
            multiplicity = info["multiplicity"] if multiplicity == "keep" else multiplicity
            choice("null", null, (*NULLS, None))
            choice("multiplicity", multiplicity, (*MULTIPLICITIES, None))
            level = check_level(info["level"] if level is None else level)
            rule = {"null": null or "theoretical", "multiplicity": multiplicity or "none", "level": level}
            table = self._ratios.coefficients
            limits = coefficient_table(
                table["term"], table["estimate"].to_numpy(), table["se"].to_numpy(), level
            )
            ratios = replace(
                self._ratios, coefficients=table.assign(lower=limits["lower"], upper=limits["upper"])
            )
            result = type(self)(old.derived(old.measure, (), **rule), ratios)
            result._context.info["warnings"] = list(dict.fromkeys([*info["warnings"], *recorded_warnings()]))
            return result

    def ranks(
        self, resamples: int = 1000, *, time: float | None = None, level: float | None = None, seed: int = 0,
        progress: bool | None = None,
    ) -> pd.DataFrame:  # fmt: skip
        """Each assessed center's rank (1 is best), with an interval from resampling its patients."""
        with public_call(progress):
            self._before_ranking()
            return self._ranks(resamples, time, level, seed)

    def _before_ranking(self) -> None:
        """A measure that is unfit for ranking warns here."""

    def _ranks(
        self, resamples: int, time: float | None, level: float | None, seed: int, among: Flags | bool = True
    ) -> pd.DataFrame:
        tail = (1 - check_level(self._context.info["level"] if level is None else level)) / 2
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
        """The inter-unit reliability over the assessed centers, from resampling each one's patients."""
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
        assessed = (self._select(time)["p_value"].notna().to_numpy() & among)[sample.present]
        if assessed.sum() < 2:
            raise InputError(
                "Fewer than two centers are assessed, so there is nothing to resample. Lower min_size."
            )
        return panel, WithinCenters.build(sample, panel.statistic(), assessed)

    def _of_assessed(self, panel: Panel, draws: WithinCenters, **columns: Floats) -> pd.DataFrame:
        spread = replace(panel, estimated=draws.chosen).spread
        own = {name: spread(values) for name, values in columns.items()}
        table = center_table(self._ratios.sample, {"estimate": panel.spread(panel.test.estimate), **own})
        return table[["center", "n", "estimate", *columns]]

    def _details(self) -> list[str]:
        info = self._context.info
        plain = (info["null"], info["multiplicity"]) == ("theoretical", "none")
        return [] if plain else [f"Rule: {rule_words(info)}"]

    def _plots(self) -> dict[str, Callable[..., "Axes"]]:
        return {"funnel": self._funnel, **super()._plots()}

    def _panel_at(self, time: float | None) -> int:
        times = [panel.time for panel in self._ratios.panels]
        return len(times) - 1 if time is None else times.index(self._select(time)["time"].iloc[0])

    def _funnel_at(self, time: float | None = None) -> Funnel:
        k = self._panel_at(time)
        panel, verdict = self._ratios.panels[k], self._verdicts[k]
        points = center_table(self._ratios.sample, {"axis": panel.spread(panel.test.axis)})[
            ["center", "axis"]
        ]
        limits = pd.DataFrame(dict(zip(("axis", "lower", "upper"), verdict.funnel(), strict=True)))
        return Funnel(points, limits, verdict.smooth)

    def _funnel(self, ax: "Axes | None", time: float | None = None) -> "Axes":
        (points, limits, joined), centers = self._funnel_at(time), self._select(time)
        centers = centers.assign(axis=points["axis"].to_numpy())
        return funnel(centers, limits, joined, self._context.measure, self._title(centers), ax)

    def _part(self, thorough: bool) -> Part:
        return replace(super()._part(thorough), funnel=self._funnel_at())


class CoxRatioResult(RatioResult):
    def _details(self) -> list[str]:
        info = self._context.info
        if not info["recurrent_events"]:
            return super()._details()
        if (variance := info["rate_variance"]) is None:
            line = "Patients have several events, taken as independent, so too many centers are flagged"
        else:
            line = f"Patients have several events; tests allow for their own rates (variance {variance:.2f})"
        return [line, *super()._details()]

    @property
    def loglik(self) -> float:
        """The log partial likelihood of the center-stratified Cox model."""
        return float(self._context.info["loglik"])
