"""Maximise the profile likelihood of the variance parameters, and read intervals off it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from centerwise._errors import FitError
from centerwise._measures.frailty.model import FrailtyModel, Point
from centerwise._runtime.arrays import Floats

_DIFFERENCE = 5e-4
_DONE = 1e-9
# A standard deviation this small changes no hazard ratio in its fourth digit.
_ZERO = 1e-4
_LARGEST = 30.0


@dataclass(frozen=True)
class Optimum:
    model: FrailtyModel
    point: Point
    loglik: float
    iterations: int

    @property
    def covariance(self) -> Floats:
        return self.model.covariance(self.point.theta)

    @cached_property
    def information(self) -> Floats:
        """Of θ, by central differences."""
        if (direct := self.model.theta_information(self.point)) is not None:
            return direct
        below, above = (_slopes_beside(self.model, self.point, sign * _DIFFERENCE) for sign in (-1, 1))
        return (below - above + (below - above).T) / (4 * _DIFFERENCE)

    def theta_covariance(self) -> Floats:
        """Directions in which the likelihood is flat, as on a boundary, carry no variance."""
        values, vectors = np.linalg.eigh(self.information)
        curved = values > max(1e-6 * values.max(), 1e-6)
        inverse: Floats = (vectors[:, curved] / values[curved]) @ vectors[:, curved].T
        return inverse


def _slopes_beside(model: FrailtyModel, point: Point, step: float) -> Floats:
    # This close, one Newton step is as good as convergence.
    moves = step * np.eye(len(point.theta))
    return np.array(
        [model.objective(model.solve(point.theta + move, point.states, 2e-5))[1] for move in moves]
    )


def _newton_step(information: Floats, gradient: Floats, reach: float) -> tuple[Floats, float]:
    """A step that climbs whatever the curvature, and twice the gain that it promises."""
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    slope, floor = vectors.T @ gradient, max(1e-6 * np.abs(values).max(), 1e-6)
    move = slope / np.maximum(np.abs(values), floor)
    saddle = values < -max(1e3 * floor, 1e-2)
    move = np.where(saddle, np.copysign(np.maximum(np.abs(move), 0.1 * reach), slope), move)
    step = vectors @ move
    return step * reach / max(reach, np.abs(step).max()), float(
        slope @ move - values[saddle] @ move[saddle] ** 2
    )


def maximise(model: FrailtyModel) -> Optimum:
    """The maximum of the likelihood. If one center has all of a cause's events, it may need the prior."""
    try:
        return _climb(model)
    except FitError:
        if not model.at_one_center.any():
            raise
    model.restrained = model.at_one_center
    return _climb(model)


def _climb(model: FrailtyModel) -> Optimum:
    """Quasi-Newton steps, with the curvature measured afresh whenever they stop paying."""
    states = model.without_frailty()
    point = model.solve(model.first_guess(states), states)
    del states
    value, gradient = model.objective(point)
    information, previous = None, np.inf
    for iteration in range(1, 201):
        reach, gain = max(0.5 * np.abs(point.theta).max(), 0.1), np.inf
        if information is not None:
            step, gain = _newton_step(information, gradient, reach)
        # θ = 0 is always stationary, so only measured curvature can tell a boundary from a saddle.
        if (
            information is None
            or gain > 0.3 * previous
            or (gain < _DONE and np.abs(point.theta).min() < 1e-2)
        ):
            information = model.theta_information(point)
            if information is None:
                information = (gradient - _slopes_beside(model, point, _DIFFERENCE)) / _DIFFERENCE
            step, gain = _newton_step(information, gradient, reach)
        if gain < _DONE:
            theta = point.theta + step * (np.abs(step).max() < 1e-2)
            point = model.solve(np.where(np.abs(theta) < _ZERO, 0.0, theta), point.states)
            return Optimum(model, point, model.loglik(point), iteration)
        for _ in range(20):
            trial = model.solve(point.theta + step, point.states)
            trial_value, trial_gradient = model.objective(trial)
            # This close to the top, the gradient is more exact than a difference of likelihoods.
            if trial_value >= value - 1e-6 - 1e-11 * abs(value):
                break
            step /= 2
        miss = gradient - trial_gradient - information @ step
        if abs(miss @ step) > 1e-3 * np.linalg.norm(miss) * np.linalg.norm(step):
            information = information + np.outer(miss, miss) / (miss @ step)
        point, value, gradient, previous = trial, trial_value, trial_gradient, gain
        if np.abs(point.theta).max() > _LARGEST:
            break
    raise FitError(
        "A frailty variance grows without limit, as it can when very few centers have a cause's events. "
        "Pool the causes, or try distribution='gamma' or structure='shared'."
    )


def profile_limit(optimum: Optimum, component: Callable[[Floats], float], drop: float, sign: int) -> float:
    """The largest (sign +1) or smallest value of a function of θ at which the likelihood is within `drop`."""
    from scipy.optimize import minimize

    model, theta = optimum.model, optimum.point.theta
    values, vectors = np.linalg.eigh(optimum.information)
    # In these coordinates the region is about the unit ball.
    axes = vectors * np.minimum(np.sqrt(2 * drop / np.maximum(values, 1e-12)), max(np.abs(theta).max(), 0.3))
    seen: dict[bytes, tuple[float, Floats]] = {}
    states, top = [optimum.point.states], model.objective(optimum.point)[0]

    def slack(x: Floats) -> tuple[float, Floats]:
        if x.tobytes() not in seen:
            try:
                point = model.solve(np.clip(theta + axes @ x, -_LARGEST, _LARGEST), states[0], 1e-6)
            except FitError:
                # The search has strayed to variances so absurd that no fit exists, far outside the region.
                states[0] = optimum.point.states
                return -1 - float(x @ x), -2 * x
            states[0], (value, gradient) = point.states, model.objective(point)
            seen[x.tobytes()] = (value - top) / drop + 1, gradient @ axes / drop
        return seen[x.tobytes()]

    def objective(x: Floats) -> float:
        return -sign * component(theta + axes @ x)

    ball = np.random.default_rng(0).standard_normal((400, len(theta)))
    ball *= np.resize([1, 1, 1, 0.5], (400, 1)) / np.linalg.norm(ball, axis=1, keepdims=True)
    heights = [objective(x) for x in ball]
    best, scale = ball[np.argmin(heights)], np.ptp(heights) or 1.0
    constraint = {"type": "ineq", "fun": lambda x: slack(x)[0], "jac": lambda x: slack(x)[1]}
    for _ in range(3):
        box = list(zip(best - 4, best + 4, strict=True))
        found = minimize(
            lambda x: objective(x) / scale, best, method="SLSQP", jac="3-point", bounds=box,
            constraints=[constraint], options={"ftol": 1e-6, "maxiter": 40},
        )  # fmt: skip
        moved, best = np.abs(found.x - best).max(), found.x
        if found.success and moved < 3.99 and slack(best)[0] > -1e-3:
            break
    while slack(best)[0] < -1e-3:  # the search ended outside the region
        best = 0.97 * best
    return component(theta + axes @ best)
