"""The frailty model reduced to each center's counts, so that it can be refitted at many covariances.

Center j's events of cause k are Poisson with mean hazard × exp(effect + ties @ shared). The shared variables
are the few combinations of coefficients and baselines that centers' effects can be mistaken for, the
baseline's level first among them. At the fit, this has the partial likelihood's score and nearly its
information, and refitting it touches no patient.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from centerwise._errors import FitError
from centerwise._measures.frailty.causes import CauseState
from centerwise._measures.frailty.model import FrailtyModel, Point, stacked
from centerwise._runtime.arrays import Floats, divide

# A direction is kept if most of what is known of it comes from comparing centers, or if it is among
# the first few and a little does. The others are known well from within centers, and are held fixed.
_MOSTLY, _A_LITTLE, _FIRST_FEW = 0.5, 0.02, 4
_LONGEST_STEP = 1.0
_ITERATIONS = 300


@dataclass(frozen=True)
class Refits:
    """At each node, log effects = effects + own + loadings @ shared, as in `Posterior`."""

    covariances: Floats  # (nodes, causes, causes)
    loglik: Floats  # with the effects and the shared variables integrated out
    shared: Floats  # (nodes, shared)
    effects: Floats  # (nodes, centers, causes)
    blocks: Floats  # (nodes, centers, causes, causes)
    loadings: Floats  # (nodes, centers, causes, shared)
    shared_covariance: Floats

    @property
    def own_variance(self) -> Floats:
        return self.blocks.diagonal(axis1=2, axis2=3)

    @property
    def added_variance(self) -> Floats:
        """What the shared variables add to the variance of each log effect."""
        variance: Floats = (self.loadings @ self.shared_covariance[:, None] * self.loadings).sum(axis=3)
        return variance


def _directions(state: CauseState) -> tuple[Floats, Floats]:
    """One cause's ties (centers, directions), and the share of each one's information that centers give."""
    _, information, cross = state.second
    values, vectors = np.linalg.eigh(information)
    by_coefficient = cross @ vectors / np.sqrt(np.maximum(values, 1e-12))
    # Profiling out baselines and coefficients leaves the effects the information diag(expected) - FF'.
    factor = np.hstack((state.low_rank[:, state.signs > 0], by_coefficient))
    root = np.sqrt(state.expected)[:, None]
    scaled = divide(factor, root, 0.0)
    shares, vectors = np.linalg.eigh(scaled.T @ scaled)
    shares, vectors = shares[::-1], vectors[:, ::-1]
    kept = (shares > _MOSTLY) | ((shares > _A_LITTLE) & (np.arange(len(shares)) < _FIRST_FEW))
    return divide(scaled @ vectors[:, kept], root, 0.0), np.minimum(shares[kept], 1)


class Counts:
    def __init__(self, model: FrailtyModel, point: Point) -> None:
        self.model, self.effects = model, point.effects
        self.expected = stacked(point.states, "expected")
        self.hazard = self.expected * np.exp(-self.effects)
        ties, shares = zip(*map(_directions, point.states), strict=True)
        by_cause = linalg.block_diag(*ties).reshape(len(ties), len(self.effects), -1)
        self.ties: Floats = by_cause.transpose(1, 0, 2).reshape(self.effects.size, -1)
        # What comparisons within centers say of the shared variables. It balances the counts at the fit.
        self.within_information = 1 - np.concatenate(shares)
        self.within_score = -(model.observed - self.expected).ravel() @ self.ties

    def shifts(self, shared: Floats) -> Floats:
        """How far the shared variables move each log hazard: (nodes, centers, causes)."""
        return (shared @ self.ties.T).reshape(len(shared), *self.effects.shape)

    def refit(self, covariances: Floats, near: Refits | None = None) -> Refits:
        """Newton's method at all the covariances at once, from the fit or from the first node of `near`."""
        count = len(covariances)
        shared = (
            np.zeros((count, self.ties.shape[1])) if near is None else np.tile(near.shared[0], (count, 1))
        )
        effects = np.tile(self.effects if near is None else near.effects[0], (count, 1, 1))
        reach, previous = np.full(count, _LONGEST_STEP), np.zeros_like(shared)
        found, moves = self._step(covariances, shared, effects, reach)
        for _ in range(_ITERATIONS):
            moving = np.flatnonzero(moves > self.model.refit_tolerance)
            if not len(moving):
                return found
            # Where the likelihood is nearly straight, long steps can swing to and fro for ever.
            step = found.shared - shared
            turned = (step * previous).sum(axis=1) < 0
            reach = np.where(turned, reach / 2, np.minimum(1.5 * reach, _LONGEST_STEP))
            shared, previous = found.shared.copy(), step
            better, moves[moving] = self._step(
                covariances[moving], shared[moving], found.effects[moving], reach[moving]
            )
            for name, values in vars(better).items():
                getattr(found, name)[moving] = values
        raise FitError("Averaging over the frailty variances did not converge. Try interval='plug_in'.")

    def _step(
        self, covariances: Floats, shared: Floats, effects: Floats, reach: Floats
    ) -> tuple[Refits, Floats]:
        """A Newton step at each node, cut to `reach`, and the most that it asks a log hazard to change."""
        count, shifts = len(shared), self.shifts(shared)
        own = self.model.given_hazards(covariances, self.hazard * np.exp(shifts), effects)
        weighted = own.expected.reshape(count, -1, 1) * self.ties
        loadings = -own.blocks @ weighted.reshape(*effects.shape, -1)
        information = weighted.transpose(0, 2, 1) @ (self.ties + loadings.reshape(weighted.shape))
        values, vectors = np.linalg.eigh(information + np.diag(self.within_information))
        values = np.maximum(np.abs(values), 1e-12)
        inverse = (vectors / values[:, None]) @ vectors.transpose(0, 2, 1)

        within = self.within_score - self.within_information * shared
        score = own.residual.reshape(count, -1) @ self.ties + within
        step = np.einsum("nrs,ns->nr", inverse, score)
        loglik = own.log_marginal + (self.model.observed * shifts).sum(axis=(1, 2))
        loglik += (shared * (self.within_score + within) + score * step - np.log(values)).sum(axis=1) / 2

        longest = np.abs(self.shifts(step)).max(axis=(1, 2))
        step *= (reach / np.maximum(longest, reach))[:, None]
        own_move = np.minimum(own.move, _LONGEST_STEP)  # upwards, a full step on exp overshoots
        moved = own.effects + own_move + np.einsum("njkr,nr->njk", loadings, step)
        refits = Refits(
            covariances=covariances.copy(),
            loglik=loglik,
            shared=shared + step,
            effects=moved,
            blocks=own.blocks,
            loadings=loadings,
            shared_covariance=inverse,
        )
        return refits, np.maximum(longest, np.abs(own.move).max(axis=(1, 2)))
