"""Standardized and excess cumulative incidence, for either frailty distribution."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from centerwise._cox.likelihood import Terms
from centerwise._cox.risksets import sum_rows
from centerwise._inference.resampling import resample
from centerwise._measures.frailty.causes import Cause
from centerwise._measures.frailty.curvature import Posterior, apply_blocks, flat
from centerwise._measures.frailty.model import Point
from centerwise._measures.frailty.periods import group_times, period_sums
from centerwise._measures.frailty.risks import Steps, mean_risks
from centerwise._runtime.arrays import Floats, Ints, distinct, divide, group_sum, row_dots, run_starts
from centerwise._runtime.threads import gather

# Beyond this many event times, neighbors merge. Survival is unchanged, and the split by cause nearly so.
_MOST_STEPS = 8192


class Incidence(NamedTuple):
    """Each is (centers, causes), and the slopes have one more axis for the cause whose effect moves."""

    incidence: Floats
    excess: Floats
    incidence_se: Floats
    excess_se: Floats
    slopes: Floats


@dataclass(frozen=True)
class Timeline:
    """The causes' event times up to some time, on one list of steps."""

    codes: Ints  # the time code at which each step ends
    step_of: list[Ints]  # for each cause's slots; a slot after the last step gets the number of steps

    @classmethod
    def build(cls, terms: Sequence[Terms], end: int) -> "Timeline":
        times = [term.block.sets.time for term in terms]
        codes = distinct(np.concatenate(times))
        exact = cls(codes := codes[codes <= end], [np.searchsorted(codes, time) for time in times])
        if len(codes) <= _MOST_STEPS:
            return exact
        merged = group_times(exact.masses(terms), _MOST_STEPS)
        codes = codes[np.roll(run_starts(merged), -1)]
        return cls(codes, [np.searchsorted(codes, time) for time in times])

    def by_step(self, values: Sequence[Floats]) -> Floats:
        count = len(self.codes)
        return np.column_stack(
            [group_sum(step, v, count + 1)[:count] for step, v in zip(self.step_of, values, strict=True)]
        )

    def masses(self, terms: Sequence[Terms]) -> list[Floats]:
        return [*self.by_step([t.count for t in terms]).T, *self.by_step([t.jumps for t in terms]).T]


def _predictors(terms: Sequence[Terms], effects: Floats, center: Ints) -> Floats:
    eta = np.empty((len(center), len(terms)))
    gather(
        lambda k: np.subtract(terms[k].eta, effects[:, k].take(center), out=eta[:, k]),
        range(len(terms)),
        eta.size,
    )
    return eta


def _no_slopes(jumps: Floats) -> Steps:
    return Steps(jumps, np.zeros(len(jumps), dtype=np.int64), 0)


def by_delta_method(point: Point, posterior: Posterior, end: int, shares: Floats) -> Incidence:
    """`shares` are the centers' weights in the average that the excess is measured from."""
    terms, effects = [state.terms for state in point.states], point.effects
    causes, (count, size) = [state.cause for state in point.states], effects.shape
    center, timeline = causes[0].sample.center, Timeline.build(terms, end)
    period = group_times(timeline.masses(terms), 96 if size <= 2 else 32)
    periods = int(period.max(initial=0)) + 1
    steps = Steps(timeline.by_step([term.jumps for term in terms]), period, periods)
    means = mean_risks(
        _predictors(terms, effects, center), effects, steps, [cause.block.z for cause in causes]
    )
    own = means.slopes.sum(axis=3)

    # The shared variables are b, each baseline's level in each period, and the centers' mean direct effect.
    levels, noise, to_b = np.zeros((count, size, size * periods + size)), [], []
    for c, (cause, term, step) in enumerate(zip(causes, terms, timeline.step_of, strict=True)):
        slot_period = np.append(period, periods - 1)[step]
        jumps = np.where(step < len(period), term.jumps, 0.0)
        share = divide(jumps, group_sum(slot_period, jumps, periods)[slot_period], 0.0)
        sums = period_sums(cause.block.sets, center, term.risk, share / term.s0, slot_period, periods)
        levels[:, c, c * periods : (c + 1) * periods] = sums.total
        levels[:, c, size * periods :] = own[:, :, c] * shares[:, None]
        noise.append(group_sum(slot_period, share**2 / term.count, periods))
        risk_set_means = sum_rows(slot_period, share, term.means, periods)
        to_b.append((means.by_covariate[c] - means.slopes[:, :, c] @ risk_set_means) @ cause.basis)
    pushed = posterior.blocks @ levels
    level_covariance = flat(levels).T @ flat(pushed) + np.diag(np.concatenate([*noise, np.zeros(size)]))
    level_loadings = flat(levels).T @ flat(posterior.loadings)

    def se(k: int, excess: bool) -> Floats:
        on_b = np.hstack([part[:, k] for part in to_b])
        on_levels = np.hstack((-means.slopes[:, k].reshape(count, -1), np.zeros((count, size))))
        if excess:
            on_b, on_levels = on_b - shares @ on_b, on_levels - shares @ on_levels
            on_levels[:, size * periods + k] = -1
        shared = np.einsum("jc,jcr->jr", own[:, k], posterior.loadings) + on_levels @ level_loadings
        shared[:, : on_b.shape[1]] += on_b
        variance = row_dots(shared @ posterior.covariance, shared) + row_dots(
            on_levels @ level_covariance, on_levels
        )
        variance += row_dots(
            own[:, k], apply_blocks(posterior.blocks, own[:, k]) + 2 * apply_blocks(pushed, on_levels)
        )
        return np.sqrt(np.maximum(variance, 0))

    wanted = [(k, excess) for excess in (False, True) for k in range(size)]
    incidence_se, excess_se = np.hsplit(
        np.column_stack(gather(lambda pair: se(*pair), wanted, levels.size)), 2
    )
    return Incidence(means.risks, means.risks - shares @ means.risks, incidence_se, excess_se, own)


def _risks_at(
    causes: Sequence[Cause], b: Sequence[Floats], effects: Floats, posterior: Posterior, timeline: Timeline,
    rng: np.random.Generator | None,
) -> Floats:  # fmt: skip
    """The standardized risks at the estimates, or at one draw of them."""
    if rng is not None:
        shared, moves = posterior.draw(rng)
        parts = np.split(shared, np.cumsum([len(part) for part in b]))
        b, effects = [part + move for part, move in zip(b, parts, strict=False)], effects + moves
    terms = [cause.terms(b[k], effects[:, k]) for k, cause in enumerate(causes)]
    # A gamma count has the variance dN of a normal one, and stays positive.
    jumps = timeline.by_step(
        [term.jumps if rng is None else rng.gamma(term.count) / term.s0 for term in terms]
    )
    return mean_risks(_predictors(terms, effects, causes[0].sample.center), effects, _no_slopes(jumps)).risks


def by_bootstrap(
    point: Point, posterior: Posterior, end: int, shares: Floats, *, resamples: int, seed: int
) -> Incidence:
    timeline = Timeline.build([state.terms for state in point.states], end)
    causes, b = [state.cause for state in point.states], [state.b for state in point.states]
    at = partial(_risks_at, causes, b, point.effects, posterior, timeline)
    risks, draws = at(None), resample(at, resamples, seed, "Bootstrap of cumulative incidence")
    excess = draws - (shares @ draws)[:, None]
    terms = [state.terms for state in point.states]
    jumps = timeline.by_step([term.jumps for term in terms])
    whole = Steps(jumps, np.zeros(len(jumps), dtype=np.int64), 1)
    slopes = mean_risks(
        _predictors(terms, point.effects, causes[0].sample.center), point.effects, whole
    ).slopes
    return Incidence(
        incidence=risks,
        excess=risks - shares @ risks,
        incidence_se=draws.std(axis=0, ddof=1),
        excess_se=excess.std(axis=0, ddof=1),
        slopes=slopes.sum(axis=3),
    )


def one_patient(jumps: Floats, eta: Floats, at: Ints) -> tuple[Floats, Floats]:
    """Cumulative hazards and incidences (K, rows of eta, times), after `at` steps each."""
    steps = np.exp(eta).T[:, :, None] * np.vstack((np.zeros(eta.shape[1]), jumps)).T[:, None, :]
    total = steps.sum(axis=0)
    leaving = np.exp(total - np.cumsum(total, axis=1)) * divide(-np.expm1(-total), total, 0.0)
    return np.cumsum(steps, axis=2)[:, :, at], np.cumsum(steps * leaving, axis=2)[:, :, at]
