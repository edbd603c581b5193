"""The correlated lognormal model (Dharmarajan, Schaubel and Saran 2018), by Laplace's approximation."""

from collections.abc import Sequence

import numpy as np

from centerwise._measures.frailty.causes import CauseState
from centerwise._measures.frailty.curvature import apply_blocks, flat, sandwich_blocks
from centerwise._measures.frailty.model import (
    CenterEffects,
    Conditional,
    FrailtyModel,
    GivenHazards,
    Point,
    stacked,
)
from centerwise._measures.frailty.periods import pull_back
from centerwise._measures.frailty.tails import Components, Normals
from centerwise._runtime.arrays import Floats, divide
from centerwise._runtime.threads import gather


class Lognormal(FrailtyModel):
    def penalty(self, theta: Floats) -> Floats:
        values, vectors = np.linalg.eigh(self.covariance(theta))
        inverse: Floats = (vectors * divide(1, values * (values > 1e-13 * values[-1]), 0.0)) @ vectors.T
        return inverse

    def _inflation(self, theta: Floats, expected: Floats) -> Floats:
        return np.eye(len(self.causes)) + self.covariance(theta) * expected[:, None, :]

    def condition(self, theta: Floats, states: Sequence[CauseState]) -> Conditional:
        expected, effects = stacked(states, "expected"), stacked(states, "effects")
        covariance = np.linalg.inv(self._inflation(theta, expected)) @ self.covariance(theta)
        target = apply_blocks(covariance, self.observed - expected + expected * effects)
        merit = (
            sum(state.loglik for state in states) - float(np.sum(effects @ self.penalty(theta) * effects)) / 2
        )
        return Conditional(target - effects, covariance, merit)

    def loglik(self, point: Point) -> float:
        states, curvature = point.states, point.curvature
        expected, p = stacked(states, "expected"), curvature.coefficients
        score, levels = self.observed - expected, curvature.shared[p:, p:]
        logdet = (
            np.linalg.slogdet(self._inflation(point.theta, curvature.diagonal))[1].sum()
            + np.linalg.slogdet(levels)[1]
        )
        # At the optimum, effects = covariance @ score; this form of the penalty needs no inverse.
        return float(sum(state.loglik for state in states) - np.sum(score * point.effects) / 2 - logdet / 2)

    def profile(self, point: Point) -> tuple[float, Floats]:
        states, curvature, p = point.states, point.curvature, point.curvature.coefficients
        score, levels = self.observed - stacked(states, "expected"), curvature.shared[p:, p:]
        inverse, diagonal = np.linalg.inv(levels), curvature.diagonal[:, :, None]
        damped = curvature.ties[:, :, p:] + diagonal * curvature.loadings[:, :, p:]
        identity = np.eye(len(states))
        blocks = diagonal * (identity - curvature.blocks * diagonal.transpose(0, 2, 1)) - sandwich_blocks(
            damped, inverse
        )
        moved = self._through_effects(point, inverse).T @ score
        slope = score.T @ score - blocks.sum(axis=0) - (moved + moved.T) / 2
        return self.loglik(point), np.tensordot(self.basis, slope @ self.root(point.theta), 2)

    def _through_effects(self, point: Point, inverse: Floats) -> Floats:
        """The adjoint for the log determinant's dependence on the fitted effects and coefficients."""
        curvature = point.curvature
        loadings = np.ascontiguousarray(curvature.loadings[:, :, curvature.coefficients :])
        weighted = (flat(loadings) @ inverse).reshape(loadings.shape)

        def one(k: int) -> tuple[Floats, Floats]:
            state, own = point.states[k], curvature.blocks[:, k, k, None]
            total, terms, sample = state.sums.total, state.terms, state.cause.sample
            variance = own + (weighted[:, k] * loadings[:, k]).sum(axis=1, keepdims=True)
            slopes = variance - 2 * (own * total + weighted[:, k] @ (loadings[:, k].T @ total)) / state.deaths
            by_row = pull_back(state.sums, sample.center, terms.risk, terms.jumps, terms.s0, slopes)
            return by_row @ terms.block.z @ state.cause.basis, np.add.reduceat(by_row, sample.bounds[:-1])

        by_b, by_center = zip(*gather(one, range(len(point.states)), self.size), strict=True)
        gradient = np.column_stack(by_center)
        shared, move = curvature.solve(
            np.concatenate(by_b), apply_blocks(point.conditional.covariance, gradient)
        )
        adjoint: Floats = gradient - curvature.diagonal * move - curvature.ties @ shared
        return adjoint

    def center_effects(self, point: Point, added: Floats, critical: float) -> CenterEffects:
        effects = point.effects
        se = np.sqrt(np.maximum(point.conditional.covariance.diagonal(axis1=1, axis2=2) + added, 0))
        lower, upper = np.exp(effects - critical * se), np.exp(effects + critical * se)
        return CenterEffects(np.exp(effects) * se, lower, upper, divide(effects, se, 0.0))

    def draw_center(self, point: Point, center: int, count: int, rng: np.random.Generator) -> Floats:
        covariance = point.conditional.covariance[center]
        return np.exp(rng.multivariate_normal(point.effects[center], covariance, count, check_valid="ignore"))

    def given_hazards(self, covariances: Floats, hazard: Floats, effects: Floats) -> GivenHazards:
        expected = hazard * np.exp(effects)
        blocks, logdet = _add_information(covariances[:, None], expected)
        target = np.einsum("njkl,njl->njk", blocks, self.observed - expected + expected * effects)
        move = target - effects
        residual = self.observed - expected * (1 + move)
        # After Newton's step, effects = covariance @ residual; this form of the penalty needs no inverse.
        terms = self.observed * target - expected * (1 + move + move**2 / 2) - target * residual / 2
        log_marginal = terms.sum(axis=(1, 2)) - logdet.sum(axis=1) / 2
        return GivenHazards(
            effects=effects,
            expected=expected,
            move=move,
            residual=residual,
            blocks=blocks,
            log_marginal=log_marginal,
        )

    def components(
        self, effects: Floats, own: Floats, added: Floats, *, typical: int, covariance: Floats, hazard: Floats
    ) -> Components:
        return Normals(effects.reshape(len(effects), -1), np.sqrt(own + added).reshape(len(effects), -1))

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
        block, _ = _add_information(covariance, hazard * np.exp(effects))
        return np.exp(rng.multivariate_normal(effects, block, count, check_valid="ignore"))


def _add_information(covariance: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """(Σ⁻¹ + diag(expected))⁻¹ and log det(1 + Σ diag(expected)), over any leading axes.

    Taking one cause at a time needs no inverse of Σ, and is much faster than many tiny solves.
    """
    logdet = np.zeros(expected.shape[:-1])
    for k in range(expected.shape[-1]):
        column = covariance[..., k]
        inflation = 1 + expected[..., k] * column[..., k]
        gain = column * (expected[..., k] / inflation)[..., None]
        covariance = covariance - gain[..., :, None] * column[..., None, :]
        logdet += np.log(inflation)
    return covariance, logdet
