"""The SMR's result, and its posterior."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from centerwise._inference.flags import critical_z, flag_labels
from centerwise._inference.tests import gamma_quantile
from centerwise._measures.shared.counts import CountResult
from centerwise._measures.shared.rates import CoxRatioResult
from centerwise._measures.smr.bayes import PRIOR, probability_above, read_rule
from centerwise._measures.smr.measure import RULE, posterior
from centerwise._measures.smr.reference import Reference
from centerwise._model import facts
from centerwise._model.facts import Fact, Facts
from centerwise._results.base import Result
from centerwise._results.ratios import Panel, Ratios
from centerwise._results.tables import center_table
from centerwise._runtime.messages import warn
from centerwise._runtime.options import check_level


class BayesResult(Result):
    """The posterior of each center's ratio of observed to expected events.

    Its plot is "caterpillar".
    """


class SMRResult(CoxRatioResult, CountResult):
    """Observed over expected events, for each center's own patients.

    Its plots are "funnel", "caterpillar" and "trend", which takes `center` and needs `by`.
    """

    @property
    def reference(self) -> Reference:
        """The risk model and baseline, to save and to check other data against."""
        reference: Reference = self._ratios.reference
        return reference

    def bayes(self, rule: Any = None, *, level: float | None = None) -> BayesResult:
        """Give each ratio's posterior under a Gamma(2, 2) prior, which pulls small centers towards 1.

        Args:
            rule: "screening", "severe", or (a, p) pairs: flag if P(ratio > a) > p for any of them.
                Without a rule, a center is flagged when its interval excludes 1.
            level: The probability that an interval holds; by default the fit's level.

        Returns:
            A result whose `.centers` also has the probability that each ratio is above 1, and above each a.
        """
        pairs = None if rule is None else read_rule(rule)
        level = check_level(self._rule.level if level is None else level)
        tables = [_posterior(self._ratios, panel, pairs, level) for panel in self._ratios.panels]
        measure = posterior([name for name in tables[0].columns if name.startswith("probability_")])
        context = self._context.with_options(Facts({facts.LEVEL: level, RULE: pairs or "interval"}))
        context = replace(context, measure=measure, options=context.options.without("null", "multiplicity"))
        plain: dict[Fact[Any], Any] = {
            facts.NULL: "theoretical",
            facts.MULTIPLICITY: "none",
            facts.NULL_FIT: [],
        }
        centers = pd.concat(tables, ignore_index=True)
        return BayesResult(
            context.with_facts(plain), {"centers": centers, "coefficients": self._frame("coefficients")}
        )

    def _before_ranking(self) -> None:
        warn(
            "SMRs should not be ranked: each is standardized to its own center's patients, so two centers "
            "with the same hazards can differ. Rank the SRR instead."
        )


def _posterior(
    ratios: Ratios, panel: Panel, rule: list[tuple[float, float]] | None, level: float
) -> pd.DataFrame:
    # Events that come in clusters tell as much as fewer independent ones.
    inflation = 1.0 if panel.dispersion is None else panel.dispersion.inflation
    observed, expected = panel.columns["observed"] / inflation, panel.columns["expected"] / inflation
    critical = critical_z(level)
    shape, rate = observed + PRIOR, expected + PRIOR
    lower, upper = (gamma_quantile(shape, np.array(z)) / rate for z in (-critical, critical))
    tails = {a: probability_above(a, observed, expected) for a in [1.0, *(a for a, _ in rule or [])]}
    high, low = lower > 1, upper < 1
    if rule is not None:
        high, low = np.logical_or.reduce([tails[a] > p for a, p in rule]), np.zeros_like(low)
    columns = {
        "estimate": shape / rate,
        "se": np.sqrt(shape) / rate,
        "lower": lower,
        "upper": upper,
        "p_value": np.where(
            panel.assessed, 2 * np.minimum(tails[1.0], special.gammainc(shape, rate)), np.nan
        ),
        "flag": flag_labels(high, low, panel.assessed, ratios.high_is_better),
    }
    named = {f"probability_above_{a:g}".replace(".", "_"): tail for a, tail in tails.items()}
    return center_table(ratios.sample, panel.columns | columns | named)
