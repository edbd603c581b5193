"""What both frailty distributions share: the covariance structures and the fit at fixed variances."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from centerwise._errors import FitError
from centerwise._measures.frailty.causes import Cause, CauseState
from centerwise._measures.frailty.curvature import Curvature, Posterior
from centerwise._measures.frailty.tails import Components
from centerwise._runtime.arrays import Flags, Floats
from centerwise._runtime.messages import show_progress
from centerwise._runtime.threads import gather

# The scale of the half-normal prior on each standard deviation. At 1, centers one SD apart differ by e.
PRIOR_SD = 1.0

_TOLERANCE = 1e-8
_LONGEST_STEP = 2.0
_SAFE_STEP = 0.01
_SLACK = 1e-3


def structure_basis(structure: str, causes: int, additive: bool) -> Floats:
    """Matrices E for the covariance CC', C = Σ θ[a] E[a]. Any θ is allowed, so boundaries are ordinary."""
    own = np.eye(causes)
    if structure == "correlated" and not additive:
        return np.array([np.outer(own[k], own[m]) for k in range(causes) for m in range(k + 1)])
    common = np.array([[1.0, -1.0]]) if structure == "opposed" else np.ones((1, causes))
    columns = (
        common
        if structure == "shared" or causes == 1
        else own
        if structure == "independent"
        else np.vstack((common, own))
    )
    return np.array(
        [np.outer(column, unit) for column, unit in zip(columns, np.eye(len(columns)), strict=True)]
    )


class Conditional(NamedTuple):
    """Given coefficients and baselines: how the effects should move, their covariance, and the objective."""

    move: Floats
    covariance: Floats
    merit: float


class GivenHazards(NamedTuple):
    """Centers' posteriors at several covariances, with the nodes as each array's first axis."""

    effects: Floats
    expected: Floats  # the events expected at those effects
    move: Floats  # what is left of the way to the posterior's center
    residual: Floats  # observed less expected, after that move
    blocks: Floats  # the covariance of each center's log effects
    log_marginal: Floats  # log E[Π W^observed exp(-W hazard)], summed over centers


@dataclass(frozen=True)
class Point:
    """The best coefficients and center effects for one θ."""

    theta: Floats
    states: list[CauseState]
    conditional: Conditional
    curvature: Curvature

    @property
    def effects(self) -> Floats:
        return stacked(self.states, "effects")


class CenterEffects(NamedTuple):
    """Hazard ratios by center and cause. z is the normal quantile of the posterior probability above 1."""

    se: Floats
    lower: Floats
    upper: Floats
    z: Floats


def stacked(states: Sequence[CauseState], name: str) -> Floats:
    return np.column_stack([getattr(state, name) for state in states])


class FrailtyModel(ABC):
    additive = False
    caution = 1.0  # widens the part of an interval that comes from the baselines
    refit_tolerance = 2e-3  # a refit to the counts ends with a step shorter than this

    def __init__(self, causes: Sequence[Cause], structure: str) -> None:
        self.causes, self.structure = list(causes), structure
        self.basis = structure_basis(structure, len(causes), self.additive)
        self.observed = np.column_stack([cause.observed for cause in causes])
        self.size = sum(len(cause.sample) * (1 + cause.block.z.shape[1]) for cause in causes)
        # The causes whose variance the prior holds back, because the likelihood alone lets it run away.
        self.restrained = np.zeros(len(causes), dtype=bool)

    @property
    def at_one_center(self) -> Flags:
        """For each cause, whether a single center has all of its events."""
        lone: Flags = np.count_nonzero(self.observed, axis=0) == 1
        return lone

    @property
    def refit_cost(self) -> float:
        """The work of `given_hazards` at one node, in centers of the lognormal model."""
        return len(self.observed)

    @abstractmethod
    def condition(self, theta: Floats, states: Sequence[CauseState]) -> Conditional: ...

    @abstractmethod
    def loglik(self, point: Point) -> float:
        """The log likelihood of θ."""

    @abstractmethod
    def profile(self, point: Point) -> tuple[float, Floats]:
        """That, and its gradient."""

    @abstractmethod
    def center_effects(self, point: Point, added: Floats, critical: float) -> CenterEffects:
        """`added` is the variance of each log effect beyond its conditional one."""

    @abstractmethod
    def draw_center(self, point: Point, center: int, count: int, rng: np.random.Generator) -> Floats:
        """Hazard ratios from one center's joint posterior, given coefficients and baselines."""

    @abstractmethod
    def given_hazards(self, covariances: Floats, hazard: Floats, effects: Floats) -> GivenHazards:
        """The posteriors given each center's summed hazard without its frailty. `effects` is a guess."""

    @abstractmethod
    def components(
        self, effects: Floats, own: Floats, added: Floats, *, typical: int, covariance: Floats, hazard: Floats
    ) -> Components:
        """The distribution of each log effect at each node, from its own and its added variance.

        `covariance` and `hazard` are those of the node `typical`.
        """

    @abstractmethod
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
        """As `draw_center`, at another covariance and with this center's hazard and effects there."""

    def theta_information(self, point: Point) -> Floats | None:
        """The curvature of `objective`, where it can be had without solving again at nearby values of θ."""
        return None

    def shared_factors(self, shifts: Floats, variance: Floats) -> Floats:
        """What the shared variables multiply a hazard ratio by, from normal draws of this variance."""
        return np.exp(shifts)

    def objective(self, point: Point) -> tuple[float, Floats]:
        """What the search maximises: `profile`, with the prior of any restrained variance."""
        value, gradient = self.profile(point)
        held = self.root(point.theta) * self.restrained[:, None] / PRIOR_SD
        return value - float(np.sum(held**2)) / 2, gradient - np.tensordot(self.basis, held, 2) / PRIOR_SD

    def posterior(self, point: Point, theta_covariance: Callable[[], Floats]) -> Posterior:
        return point.curvature.posterior()

    def root(self, theta: Floats) -> Floats:
        return self.basis.transpose(1, 2, 0) @ theta

    def covariance(self, theta: Floats) -> Floats:
        root = self.root(theta)
        return root @ root.T

    def without_frailty(self) -> list[CauseState]:
        zeros = [np.zeros(cause.basis.shape[1]) for cause in self.causes]
        return self._states(zeros, np.zeros(self.observed.shape), [None] * len(zeros))

    def first_guess(self, states: Sequence[CauseState]) -> Floats:
        """From the spread of O - E over centers, with every component away from zero."""
        expected = stacked(states, "expected")
        excess = ((self.observed - expected) ** 2 - expected).sum(axis=0) / (expected**2).sum(axis=0)
        spread = np.sqrt(np.log1p(np.clip(excess, 0.01, 3)))
        theta = np.array([spread[part.any(axis=1)].min() for part in self.basis])
        # Elements that tie causes together start smaller, unless they are all there is.
        tying = [
            len(theta) > len(spread) and (k := part.nonzero())[0][-1] > 0 and k[1][0] < k[0][-1]
            for part in self.basis
        ]
        return np.where(tying, 0.4 * theta, theta)

    def _states(
        self, b: Sequence[Floats], effects: Floats, old: Sequence[CauseState | None]
    ) -> list[CauseState]:
        return gather(
            lambda k: CauseState(self.causes[k], b[k], effects[:, k], old[k]), range(len(b)), self.size
        )

    def solve(self, theta: Floats, states: list[CauseState], tolerance: float = _TOLERANCE) -> Point:
        """Newton's method on all coefficients and effects at once, from earlier states."""
        at = self.condition(theta, states)
        edges = np.cumsum([len(state.b) for state in states])
        for iteration in range(200):
            show_progress("Fitting the frailty model")
            curvature = Curvature(states, at.covariance)
            shared, move = curvature.solve(np.concatenate([state.score for state in states]), at.move)
            steps = np.split(shared, edges)[:-1]
            size = max(
                np.abs(move).max(), np.abs(shared[: edges[-1]]).max(initial=0) / np.sqrt(self.observed.sum())
            )
            if size < (tolerance if iteration else _TOLERANCE):
                return Point(theta, states, at, curvature)
            if not np.isfinite(size):
                break
            length = min(1.0, _LONGEST_STEP / size)
            while True:
                b = [state.b + length * step for state, step in zip(states, steps, strict=True)]
                trial = self._states(b, stacked(states, "effects") + length * move, states)
                there = self.condition(theta, trial)
                # The first step starts from effects that this θ may not allow, so its merit is no guide.
                if there.merit >= at.merit - _SLACK or iteration == 0 or move is at.move:
                    break
                length /= 2
                if length * size < _SAFE_STEP:  # Newton's direction is downhill; a plain EM step never is
                    length, move, steps = 1.0, at.move, [0 * step for step in steps]
            states, at = trial, there
        raise FitError("The frailty model did not converge. Try fewer terms, or structure='independent'.")
