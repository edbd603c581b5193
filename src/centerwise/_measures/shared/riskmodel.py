"""The center-stratified Cox model and the population's risk sets, shared by SMR, SRR and others."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from centerwise._cox.likelihood import Block, split_blocks
from centerwise._cox.newton import CoxFit, fit_cox
from centerwise._cox.risksets import RiskSets, range_sums
from centerwise._inputs.design import Design
from centerwise._inputs.followup import FollowUp
from centerwise._inputs.formula import Formula
from centerwise._inputs.sample import Rows, Sample
from centerwise._inputs.status import Outcome
from centerwise._measures.shared.base_study import BaseStudy
from centerwise._measures.shared.study import Study
from centerwise._runtime.arrays import Flags, Floats, Ints, group_bounds, group_sum, run_starts
from centerwise._runtime.messages import warn
from centerwise._runtime.shards import InMemory, Shards
from centerwise._runtime.threads import chunks, gather

# Variances hold fourth powers of risks, which must stay finite.
LARGEST_LOG_RISK = 80.0
_SUSPICIOUS_LOG_RISK = 12.0


def predictor(z: Floats, beta: Floats) -> Floats:
    eta = np.empty(len(z))
    gather(lambda rows: np.matmul(z[rows], beta, out=eta[rows]), chunks(len(z), 65_536), z.size)
    return eta


def bounded(eta: Floats) -> Floats:
    """A linear predictor with absurd values brought to where exp() is safe but they still dominate."""
    if max(eta.max(initial=0), -eta.min(initial=0)) <= LARGEST_LOG_RISK:
        return eta
    return np.clip(eta, -LARGEST_LOG_RISK, LARGEST_LOG_RISK)


def warn_of_outliers(sample: Sample, eta: Floats, fit: CoxFit) -> None:
    warn_of_outliers_in(InMemory(eta), fit, lambda bad: sample.where(bad.only()))


def warn_of_outliers_in(eta: Shards[Floats], fit: CoxFit, where: Callable[[Shards[Flags]], str]) -> None:
    highest = max(eta.map(np.max))
    if highest > _SUSPICIOUS_LOG_RISK and not fit.infinite.any():
        limit = eta.joined(_median).only() + _SUSPICIOUS_LOG_RISK
        if highest > limit:
            warn(
                f"The model gives {where(eta.view(np.greater, limit))} over 100,000 times the typical risk. "
                "Such an outlier can distort every center's result: check its covariates for a mistyped "
                "value."
            )


def _median(parts: list[Floats]) -> float:
    return float(np.median(np.concatenate(parts), overwrite_input=True))


@dataclass(frozen=True)
class Stretches:
    """Stretches of the population's slots over which a center's own S⁰ is constant and above zero."""

    center: Ints
    first: Ints
    last: Ints
    s0: Floats
    count: int

    def integrate(self, jumps: Floats, weight: Floats | None = None) -> Floats:
        """For each center, the sum of weight × jumps over the slots at which it has somebody at risk."""
        sums = range_sums(jumps, self.first, self.last)
        return group_sum(self.center, sums if weight is None else sums * weight, self.count)


@dataclass(frozen=True)
class RiskModel:
    sample: Rows
    follow: FollowUp
    design: Design
    event: Flags
    strata: RiskSets
    blocks: list[Block]
    fit: CoxFit
    fitted: list[Block]  # those that β was fitted on: `blocks`, or one of all rows

    @cached_property
    def eta(self) -> Floats:
        return bounded(predictor(self.design.z, self.fit.beta))

    @cached_property
    def risk(self) -> Floats:
        return np.exp(self.eta)

    @cached_property
    def population(self) -> RiskSets:
        return RiskSets.build(self.follow.exit, self.event, self.follow.entry)

    @cached_property
    def deaths(self) -> Floats:
        return (
            np.bincount(self.population.last[self.event] + 1, minlength=self.population.slots + 1)[1:] * 1.0
        )

    @cached_property
    def s0(self) -> Floats:
        return self.population.at_risk(self.risk)

    @cached_property
    def slot_at(self) -> Ints:
        """For each time code, the population's last slot at or before it."""
        return np.cumsum(np.bincount(self.population.time, minlength=self.follow.end + 1)) - 1

    def expected(self, end: int) -> Floats:
        """Each row's expected events up to a time code, under the population's hazard."""
        jumps = np.where(self.population.time <= end, self.deaths / self.s0, 0.0)
        return self.risk * self.population.integrate(jumps)

    def changes(self, block: Block | None = None) -> tuple[RiskSets, Ints, Ints]:
        """Risk sets with a slot at each entry and exit, and the population's slots that each one spans.

        For all centers, or for those of one block, numbered from 0.
        """
        rows, strata = (block.rows, block.strata) if block else (slice(None), slice(0, self.sample.count))
        center, count = self.sample.center[rows] - strata.start, strata.stop - strata.start
        exit = self.follow.exit[rows]
        if self.follow.entry is None:
            # Rows are sorted by center and exit, so each new pair opens the next slot.
            opens = run_starts(center) | run_starts(exit)
            sets = RiskSets(group_bounds(center[opens], count), exit[opens], np.cumsum(opens) - 1, None)
        else:
            entry = self.follow.entry[rows]
            sets = RiskSets.at(np.tile(center, 2), np.append(exit, entry), exit, entry, center, count)
        last = self.slot_at[sets.time]
        return sets, np.where(run_starts(sets.slot_stratum), 0, np.roll(last, 1) + 1), last

    def stretches(self, risk: Floats, block: Block | None = None) -> Stretches:
        sets, first, last = self.changes(block)
        s0 = sets.at_risk(risk[block.rows] if block else risk)
        kept = np.flatnonzero((s0 > 0) & (first <= last))
        return Stretches(sets.slot_stratum[kept], first[kept], last[kept], s0[kept], len(sets.bounds) - 1)


def fit_risk_model(
    study: Study, formula: Formula, outcome: Outcome, ties: str = "breslow", pooled: bool = False
) -> RiskModel:
    """The fit alone, shared by every method that asks for it. A `pooled` β is fitted without strata."""
    key = ("risk model", study.follow.horizon, formula, outcome.codes, ties, pooled)
    return study.remember(key, lambda: _new_model(study, formula, outcome, ties, pooled))


def fit_coefficients(study: Study, formula: Formula, outcome: Outcome) -> CoxFit:
    """Those of the usual risk model, without keeping its arrays by row."""
    key = _key_of_fit(study, formula, outcome, "breslow", False)
    return study.remember(key, lambda: _new_model(study, formula, outcome, "breslow", False).fit)


def _key_of_fit(study: Study, formula: Formula, outcome: Outcome, ties: str, pooled: bool) -> Hashable:
    return "coefficients", study.follow.horizon, formula, outcome.codes, ties, pooled


def _new_model(study: Study, formula: Formula, outcome: Outcome, ties: str, pooled: bool) -> RiskModel:
    sample, follow, efron = study.sample, study.follow, ties == "efron"
    design, event = sample.design(formula), study.events(outcome)
    strata = RiskSets.build(follow.exit, event, follow.entry, sample.center, sample.count)
    fitted = blocks = split_blocks(design.z, strata, event * 1.0, sample.bounds, efron=efron)
    if pooled:
        fitted = split_blocks(
            design.z, RiskSets.build(follow.exit, event, follow.entry), event * 1.0, efron=efron
        )
    key = _key_of_fit(study, formula, outcome, ties, pooled)
    found = study.remember(key, lambda: fit_cox(fitted, pinned=design.coding.pinned))
    return RiskModel(sample, follow, design, event, strata, blocks, found, fitted)


def risk_model(
    study: Study,
    formula: Formula,
    outcome: Outcome,
    ties: str = "breslow",
    unreported: Flags | None = None,
    pooled: bool = False,
) -> RiskModel:
    """The fit, with its warnings given. `unreported` marks terms that the caller expects to be dropped."""
    model = fit_risk_model(study, formula, outcome, ties, pooled)
    record_risk_model(study, outcome, model.fit, model.design.coding.names, pooled, unreported)
    warn_of_outliers(study.sample, model.eta, model.fit)
    return model


def record_risk_model(
    study: BaseStudy,
    outcome: Outcome,
    fit: CoxFit,
    terms: list[str],
    pooled: bool,
    unreported: Flags | None = None,
) -> None:
    name = "risk model" if len(study.records.causes.values) == 1 else f"risk model for {outcome.label}"
    dropped = {k: why for k, why in fit.dropped.items() if unreported is None or not unreported[k]}
    study.record_fit(name, replace(fit, dropped=dropped), terms, "risk set" if pooled else "center")
