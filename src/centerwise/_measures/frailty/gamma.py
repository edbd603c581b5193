"""The additive gamma model (Rueten-Budde, Putter and Fiocco 2019).

The center effects are log E[W | data], the offsets of EM's M-step. Newton's method finds EM's fixed point,
and its matrix is Louis's observed information with the baselines profiled out.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import special

from centerwise._inference.tests import gamma_quantile, z_from_tails
from centerwise._measures.frailty.causes import Cause, CauseState
from centerwise._measures.frailty.curvature import Posterior, block_diagonal
from centerwise._measures.frailty.mixture import Moments, Shapes, draw_posterior, posterior_moments
from centerwise._measures.frailty.model import (
    CenterEffects,
    Conditional,
    FrailtyModel,
    GivenHazards,
    Point,
    stacked,
)
from centerwise._measures.frailty.tails import Components, LogGammas
from centerwise._runtime.arrays import Floats, Ints
from centerwise._runtime.threads import gather

_LEAST_VARIANCE = 1e-12
_DIFFERENCE = 1e-6
_SECOND_DIFFERENCE = 5e-4
_LARGE_SHAPE = 1e3
# With this many events, Newton's matrix predicts a nearby solution to about four digits.
_MANY_EVENTS = 50_000


class AdditiveGamma(FrailtyModel):
    additive = True
    refit_tolerance = 2e-2  # the effects are exact at every step, and only the shared variables lag

    def __init__(self, causes: Sequence[Cause], structure: str) -> None:
        super().__init__(causes, structure)
        self._recent: dict[bytes, Moments] = {}

    @property
    def refit_cost(self) -> float:
        # The E-step has a term for each way to split both causes' events into own and common.
        return len(self.observed) + float(np.prod(self.observed, axis=1).sum()) / 5000

    @cached_property
    def caution(self) -> float:  # type: ignore[override]
        """The baseline's level is a mean over centers with an estimated variance, so widen as t does."""
        count = len(self.observed)
        return float(
            count / (count - 1) * (special.stdtrit(max(count - 1, 2), 0.975) / special.ndtri(0.975)) ** 2
        )

    @cached_property
    def _events(self) -> Ints:
        return _two_causes(self.observed).astype(np.int64)

    def _e_step(self, covariance: Floats, hazard: Floats, more: Ints | int = 0) -> Moments:
        found, k = (
            posterior_moments(_shapes(covariance), self._events + more, _two_causes(hazard)),
            len(covariance),
        )
        # The variance floor leaves rounding noise where there is no frailty at all.
        present = covariance.diagonal() > 0
        spread = found.covariance[:, :k, :k] * np.outer(present, present)
        return Moments(found.log_marginal, np.where(present, found.mean[:, :k], 1.0), spread)

    def _moments(self, theta: Floats, states: Sequence[CauseState]) -> Moments:
        """Each point's E-steps are asked for several times, so the latest are remembered."""
        hazard = _hazard(states)
        key = theta.tobytes() + hazard.tobytes()
        if (found := self._recent.get(key)) is None:
            found = self._e_step(self.covariance(theta), hazard)
            self._recent = dict([*self._recent.items(), (key, found)][-2 * len(theta) - 2 :])
        return found

    def _third_over_second(self, covariance: Floats, hazard: Floats) -> Floats:
        """E[W³] / E[W²]. One more event tilts the posterior by W, so its mean is a ratio of moments."""
        more = 2 * np.eye(2, dtype=np.int64)[: len(covariance)]
        return np.column_stack(
            [self._e_step(covariance, hazard, two).mean[:, k] for k, two in enumerate(more)]
        )

    def condition(self, theta: Floats, states: Sequence[CauseState]) -> Conditional:
        moments, effects = self._moments(theta, states), stacked(states, "effects")
        loglik = (
            sum(state.loglik for state in states)
            + np.sum(self.observed * (1 - effects))
            + moments.log_marginal.sum()
        )
        # At the fixed point this is the mean; away from it, this keeps Newton's matrix positive.
        scale = np.sqrt(moments.mean * np.exp(effects))
        covariance = moments.covariance / (scale[:, :, None] * scale[:, None, :])
        return Conditional(np.log(moments.mean) - effects, covariance, float(loglik))

    def _differences(self, point: Point) -> list[tuple[Moments, Moments]]:
        """The E-step a little further along each element of θ, paired with the E-step at θ."""
        here = self._moments(point.theta, point.states)
        return [
            (self._moments(point.theta + h, point.states), here)
            for h in _DIFFERENCE * np.eye(len(point.theta))
        ]

    def loglik(self, point: Point) -> float:
        return point.conditional.merit

    def profile(self, point: Point) -> tuple[float, Floats]:
        # All else is at its maximum, so only the direct dependence on θ counts.
        changes = [
            np.sum(above.log_marginal - below.log_marginal) for above, below in self._differences(point)
        ]
        return self.loglik(point), np.array(changes) / _DIFFERENCE

    def first_guess(self, states: Sequence[CauseState]) -> Floats:
        """With many events, the covariance of O - E shows how much of the variance is common."""
        theta = super().first_guess(states)
        if len(theta) < 3 or self.observed.sum() < _MANY_EVENTS:
            return theta
        expected, variance = stacked(states, "expected"), theta[1:] ** 2
        common = np.prod(self.observed - expected, axis=1).sum() / np.prod(expected, axis=1).sum()
        common = np.clip(common, 0.1 * variance.min(), 0.8 * variance.min())
        guess: Floats = np.sqrt(np.append(common, variance - common))
        return guess

    def theta_information(self, point: Point) -> Floats | None:
        """θ acts directly, and through the hazards, in which a log marginal's slope is minus the mean."""
        if self.observed.sum() < _MANY_EVENTS or self.restrained.any():
            return None
        curvature, expected = point.curvature, stacked(point.states, "expected")
        moves = [np.log(above.mean / here.mean) / _DIFFERENCE for above, here in self._differences(point)]
        shifts = []
        for move in moves:
            shared, total = curvature.solve(np.zeros(curvature.coefficients), move)
            # The change in the expected events, less the part that is the effects' own.
            shifts.append((curvature.diagonal - expected) * total + curvature.ties @ shared)
        through_hazards = np.einsum("ajk,bjk->ab", moves, shifts)
        information: Floats = (through_hazards + through_hazards.T) / 2 - self._direct_curvature(point)
        return information

    def _direct_curvature(self, point: Point) -> Floats:
        """Of the log marginal in θ, with the hazards held fixed."""
        here, hazard = self._moments(point.theta, point.states).log_marginal, _hazard(point.states)

        def along(direction: Floats) -> float:
            thetas = (point.theta + sign * _SECOND_DIFFERENCE * direction for sign in (-1, 1))
            changes = [self._e_step(self.covariance(theta), hazard).log_marginal - here for theta in thetas]
            return float(np.sum(changes)) / _SECOND_DIFFERENCE**2

        units = np.eye(len(point.theta))
        second = np.diag([along(unit) for unit in units])
        for a, b in combinations(range(len(units)), 2):
            second[a, b] = second[b, a] = (along(units[a] + units[b]) - second[a, a] - second[b, b]) / 2
        return second

    def posterior(self, point: Point, theta_covariance: Callable[[], Floats]) -> Posterior:
        """Add the uncertainty in θ, which moves coefficients and effects together (the paper's 14)."""
        given = point.curvature.posterior()
        shared, direct = [], []
        for above, below in self._differences(point):
            move = np.log(above.mean / below.mean) / _DIFFERENCE
            step, total = point.curvature.solve(np.zeros(point.curvature.coefficients), move)
            shared.append(step)
            direct.append(total - given.loadings @ step)
        mixing = np.eye(len(given.covariance) + len(shared))
        mixing[: len(given.covariance), len(given.covariance) :] = np.transpose(shared)
        covariance = mixing @ block_diagonal(given.covariance, theta_covariance()) @ mixing.T
        return Posterior(given.blocks, np.dstack((given.loadings, *direct)), covariance)

    def center_effects(self, point: Point, added: Floats, critical: float) -> CenterEffects:
        mean = np.exp(point.effects)
        spread = point.conditional.covariance.diagonal(axis1=1, axis2=2)
        third = self._third_over_second(self.covariance(point.theta), _hazard(point.states))
        known, added = spread < _LEAST_VARIANCE * 10, np.maximum(added, 0)
        spread = np.where(known, 1.0, spread)
        differences = np.log1p(spread) + added, np.log(third / mean) - 2 * np.log1p(spread)
        by_cause = gather(
            lambda k: _match_moments(*(each[:, k] for each in differences)),
            range(mean.shape[1]),
            100 * mean.size,
        )
        shape, power = np.transpose(by_cause, (1, 2, 0))
        # Normal noise on the log scale leaves the median alone, and so raises the mean.
        log_scale = point.effects + added / 2 - (special.gammaln(shape + power) - special.gammaln(shape))
        lower, upper = (
            np.exp(log_scale + power * np.log(np.maximum(gamma_quantile(shape, np.array(z)), 1e-300)))
            for z in (-critical, critical)
        )
        at_one = np.exp(np.minimum(-log_scale / power, 700))
        z = z_from_tails(special.gammainc(shape, at_one), special.gammaincc(shape, at_one))
        found = CenterEffects(mean * np.sqrt(spread + added), lower, upper, z)
        return CenterEffects(
            *(
                np.where(known, np.asarray(fixed), value)
                for fixed, value in zip((0, mean, mean, 0), found, strict=True)
            )
        )

    def draw_center(self, point: Point, center: int, count: int, rng: np.random.Generator) -> Floats:
        return self.draw_given(
            center,
            covariance=self.covariance(point.theta),
            hazard=_hazard(point.states)[center],
            effects=point.effects[center],
            count=count,
            rng=rng,
        )

    def draw_given(
        self,
        center: int,
        *,
        covariance: Floats,
        hazard: Floats,
        effects: Floats,
        count: int,
        rng: np.random.Generator,
    ) -> Floats:
        draws = draw_posterior(_shapes(covariance), self._events[center], _two_causes(hazard), count, rng)
        return draws[:, : len(self.causes)]

    def given_hazards(self, covariances: Floats, hazard: Floats, effects: Floats) -> GivenHazards:
        found = [self._e_step(*node) for node in zip(covariances, hazard, strict=True)]
        mean = np.array([moments.mean for moments in found])
        spread = np.array([moments.covariance for moments in found])
        return GivenHazards(
            effects=np.log(mean),
            expected=hazard * mean,
            move=np.zeros_like(mean),
            residual=self.observed - hazard * mean,
            blocks=spread / (mean[..., :, None] * mean[..., None, :]),
            log_marginal=np.array([moments.log_marginal.sum() for moments in found]),
        )

    def components(
        self, effects: Floats, own: Floats, added: Floats, *, typical: int, covariance: Floats, hazard: Floats
    ) -> Components:
        """Powers of gammas, as at the fit. The typical node sets each power, and every node its own shape.

        The baseline's level is confounded with a mean of gamma frailties, so what it adds is a gamma factor.
        """
        added, nodes = np.maximum(added, 0), len(effects)
        second = np.log1p(own) + np.log1p(added)
        moments = self._e_step(covariance, hazard)
        spread = moments.covariance.diagonal(axis1=1, axis2=2) / moments.mean**2
        third = np.log(self._third_over_second(covariance, hazard) / moments.mean) - 2 * np.log1p(spread)
        third += np.log1p(2 * added[typical]) - 2 * np.log1p(added[typical])
        _, power = _match_moments(second[typical].ravel(), third.ravel())
        shape = _shape_at_power(second.reshape(nodes, -1), power)
        log_scale = effects.reshape(nodes, -1) - (special.gammaln(shape + power) - special.gammaln(shape))
        return LogGammas(
            mean=log_scale + power * special.digamma(shape),
            sd=power * np.sqrt(special.polygamma(1, shape)),
            shape=shape,
            power=power,
            log_scale=log_scale,
        )

    def shared_factors(self, shifts: Floats, variance: Floats) -> Floats:
        variance = np.maximum(variance, _LEAST_VARIANCE)
        return variance * gamma_quantile(1 / variance, shifts / np.sqrt(variance))


def _two_causes(values: Floats) -> Floats:
    """One cause is the independent model with a second cause that has no events and no exposure."""
    return values if values.shape[-1] == 2 else np.concatenate((values, np.zeros_like(values)), axis=-1)


def _shapes(covariance: Floats) -> Shapes:
    common = covariance[0, 1] if len(covariance) == 2 else 0.0
    xi = np.maximum(np.resize(covariance.diagonal(), 2), _LEAST_VARIANCE)
    return Shapes(np.array([common, xi[1] - common, xi[0] - common]).clip(0) / xi.prod(), xi)


def _hazard(states: Sequence[CauseState]) -> Floats:
    """Each center's summed cumulative hazard, without its frailty."""
    return stacked(states, "expected") * np.exp(-stacked(states, "effects"))


def _shape_at_power(second: Floats, power: Floats) -> Floats:
    """The shape a for which Gamma(a)^power has this second difference of log moments."""
    large = power**2 / second + 0.5 - power  # exact in the limit, where rounding would drown the differences
    shape, small = np.maximum(large, 0.1), large < _LARGE_SHAPE
    a, b, target = shape[small], np.broadcast_to(power, shape.shape)[small], second[small]
    for _ in range(5):
        k0, k1, k2 = (special.gammaln(a + r * b) for r in range(3))
        d0, d1, d2 = (special.digamma(a + r * b) for r in range(3))
        a = a * np.exp((target - (k2 - 2 * k1 + k0)) / (a * (d2 - 2 * d1 + d0)))
    shape[small] = a
    return shape


def _match_moments(second: Floats, third: Floats) -> tuple[Floats, Floats]:
    """The shape a and power b for which Gamma(a)^b has these differences of log moments.

    That family holds both the gamma, which is exact for independent or shared frailties, and in the limit
    the lognormal, which the baseline's uncertainty brings.
    """
    low, high = np.full(second.shape, -6.0), np.full(second.shape, 11.0)
    for _ in range(26):
        shape = np.exp((low + high) / 2)
        power = np.sqrt(second / special.polygamma(1, shape))
        for _ in range(4):
            k0, k1, k2 = (special.gammaln(shape + r * power) for r in range(3))
            value = np.maximum(k2 - 2 * k1 + k0, 1e-300)
            slope = 2 * power * (special.digamma(shape + 2 * power) - special.digamma(shape + power))
            power = power * (second / value) ** np.clip(value / slope, 0.5, 1)
        k0, k1, k2, k3 = (special.gammaln(shape + r * power) for r in range(4))
        too_skewed = k3 - 3 * k2 + 3 * k1 - k0 < third
        low, high = np.where(too_skewed, np.log(shape), low), np.where(too_skewed, high, np.log(shape))
    slight = second < 1e-5  # rounding would drown the third difference
    return np.where(slight, 1 / np.expm1(second), shape), np.where(slight, 1.0, power)
