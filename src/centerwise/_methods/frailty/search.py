"""Maximise the profile likelihood of the variance parameters, and read intervals off it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from centerwise._errors import FitError
from centerwise._methods.frailty.model import FrailtyModel, Point
from centerwise._runtime.arrays import Floats

_DIFFERENCE = 5e-4
# A standard deviation this small changes no hazard ratio in its fourth digit.
_ZERO = 1e-4
_LARGEST = 30.0


@dataclass(frozen=True)
class Optimum:
    model: FrailtyModel
    point: Point
    loglik: float
    information: Floats  # of θ
    iterations: int

    @property
    def covariance(self) -> Floats:
        return self.model.covariance(self.point.theta)

    def theta_covariance(self) -> Floats:
        """Directions in which the likelihood is flat, as on a boundary, carry no variance."""
        values, vectors = np.linalg.eigh(self.information)
        curved = values > max(1e-6 * values.max(), 1e-6)
        inverse: Floats = (vectors[:, curved] / values[curved]) @ vectors[:, curved].T
        return inverse


def _slopes_beside(model: FrailtyModel, point: Point, step: float) -> Floats:
    moves = step * np.eye(len(point.theta))
    return np.array([model.profile(model.solve(point.theta + move, point.states))[1] for move in moves])


def maximise(model: FrailtyModel) -> Optimum:
    """Newton's method, with the curvature from differences of gradients. It walks away from saddles."""
    states = model.without_frailty()
    point = model.solve(model.first_guess(states), states)
    del states
    value, gradient = model.profile(point)
    information, gain = np.zeros(0), np.inf
    for iteration in range(1, 101):
        if gain > 1e-3 or iteration % 3 == 0:
            information = (gradient - _slopes_beside(model, point, _DIFFERENCE)) / _DIFFERENCE
        values, vectors = np.linalg.eigh((information + information.T) / 2)
        slope, floor = vectors.T @ gradient, max(1e-6 * np.abs(values).max(), 1e-6)
        move = slope / np.maximum(np.abs(values), floor)
        reach = max(0.5 * np.abs(point.theta).max(), 0.1)
        downhill = values < -max(1e3 * floor, 1e-2)
        move = np.where(downhill, np.copysign(np.maximum(np.abs(move), 0.1 * reach), slope), move)
        step, gain = vectors @ move, float(slope @ move - values[downhill] @ move[downhill] ** 2)
        if gain < 1e-9:
            return _finish(
                model, model.solve(point.theta + step * (np.abs(step).max() < 1e-2), point.states), iteration
            )
        step *= min(1.0, reach / np.abs(step).max())
        for _ in range(20):
            trial = model.solve(point.theta + step, point.states)
            trial_value, trial_gradient = model.profile(trial)
            # This close to the top, the gradient is more exact than a difference of likelihoods.
            if trial_value >= value - 1e-6 - 1e-11 * abs(value):
                break
            step /= 2
        point, value, gradient = trial, trial_value, trial_gradient
        if np.abs(point.theta).max() > _LARGEST:
            break
    raise FitError(
        "The frailty variances did not converge. There may be too few events, or all may be in one center; "
        "try structure='independent', or pool the causes."
    )


def _finish(model: FrailtyModel, point: Point, iterations: int) -> Optimum:
    if (small := np.abs(point.theta) < _ZERO).any():
        point = model.solve(np.where(small, 0.0, point.theta), point.states)
    change = _slopes_beside(model, point, -_DIFFERENCE) - _slopes_beside(model, point, _DIFFERENCE)
    return Optimum(model, point, model.profile(point)[0], (change + change.T) / (4 * _DIFFERENCE), iterations)


def profile_limit(optimum: Optimum, component: Callable[[Floats], float], drop: float, sign: int) -> float:
    """The largest (sign +1) or smallest value of a function of θ at which the likelihood is within `drop`."""
    from scipy.optimize import minimize

    model, theta = optimum.model, optimum.point.theta
    values, vectors = np.linalg.eigh(optimum.information)
    # In these coordinates the region is about the unit ball.
    axes = vectors * np.minimum(np.sqrt(2 * drop / np.maximum(values, 1e-12)), max(np.abs(theta).max(), 0.3))
    seen: dict[bytes, tuple[float, Floats]] = {}
    states = [optimum.point.states]

    def slack(x: Floats) -> tuple[float, Floats]:
        if x.tobytes() not in seen:
            point = model.solve(np.clip(theta + axes @ x, -_LARGEST, _LARGEST), states[0])
            states[0], (value, gradient) = point.states, model.profile(point)
            seen[x.tobytes()] = (value - optimum.loglik) / drop + 1, gradient @ axes / drop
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
