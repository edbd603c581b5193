"""The joint information of coefficients and center effects, as small blocks plus low rank.

A frailty distribution enters only through B[j]: the covariance of center j's log effects given the
coefficients and baselines. With X the columns that tie centers together (the coefficients, and one level
for each period of each baseline) and A their own information,

    Cov(shared) = (A - X'BX)⁻¹ = G,    Cov(effects) = B + BX G X'B,

so nothing of size centers × centers is formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from centerwise._measures.frailty.causes import CauseState
from centerwise._runtime.arrays import Floats
from centerwise._runtime.threads import chunks, stream


def apply_blocks(blocks: Floats, vectors: Floats) -> Floats:
    """(J, K, K) times (J, K)."""
    result: Floats = np.einsum("jkl,jl->jk", blocks, vectors)
    return result


def flat(table: Floats) -> Floats:
    """(J, K, R) as (JK, R)."""
    return table.reshape(table.shape[0] * table.shape[1], table.shape[2])


def sandwich_blocks(loadings: Floats, middle: Floats) -> Floats:
    """The (K, K) diagonal blocks of loadings middle loadings'."""
    result: Floats = np.einsum("jkr,jlr->jkl", (flat(loadings) @ middle).reshape(loadings.shape), loadings)
    return result


def block_diagonal(*blocks: Floats) -> Floats:
    out, at = np.zeros((sum(map(len, blocks)),) * 2), 0
    for block in blocks:
        out[at : at + len(block), at : at + len(block)] = block
        at += len(block)
    return out


@dataclass(frozen=True)
class Posterior:
    """effects = own + loadings @ shared, with own ~ N(0, blocks) and shared ~ N(0, covariance).

    The coefficients b of all causes are the first elements of `shared`.
    """

    blocks: Floats
    loadings: Floats
    covariance: Floats

    def of_centers(self) -> Floats:
        return self.blocks + sandwich_blocks(self.loadings, self.covariance)

    def sandwich(self, penalty: Floats) -> tuple[Floats, Floats]:
        """H⁻¹ I H⁻¹ = H⁻¹ - H⁻¹ P H⁻¹, for the shared part and for each center."""
        pushed = penalty @ self.loadings
        shared = self.covariance - self.covariance @ (flat(self.loadings).T @ flat(pushed)) @ self.covariance
        mixed = self.blocks @ penalty @ sandwich_blocks(self.loadings, self.covariance)
        own = self.blocks - self.blocks @ penalty @ self.blocks - mixed - mixed.transpose(0, 2, 1)
        return shared, own + sandwich_blocks(self.loadings, shared)

    @cached_property
    def _roots(self) -> tuple[Floats, Floats]:
        def root(covariance: Floats) -> Floats:
            values, vectors = np.linalg.eigh(covariance)
            result: Floats = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.swapaxes(
                -1, -2
            )
            return result

        return root(self.blocks), root(self.covariance)

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        own, common = self._roots
        shared = common @ rng.standard_normal(len(common))
        return shared, apply_blocks(own, rng.standard_normal(own.shape[:2])) + self.loadings @ shared


class Curvature:
    def __init__(self, states: Sequence[CauseState], conditional: Floats) -> None:
        rest = np.column_stack([state.rest for state in states])
        self.diagonal = np.column_stack([state.expected for state in states]) - rest
        self.fold: Floats = np.linalg.inv(np.eye(len(states)) - conditional * rest[:, None, :])
        self.blocks = self.fold @ conditional
        parts = [(k, state.second[2]) for k, state in enumerate(states)]
        self.coefficients = sum(part.shape[1] for _, part in parts)
        parts += [(k, state.low_rank) for k, state in enumerate(states)]
        edges = np.cumsum([0, *(part.shape[1] for _, part in parts)])
        self.ties = np.zeros((len(rest), len(states), edges[-1]))
        self.loadings = np.empty(self.ties.shape)
        spans = list(zip(parts, map(slice, edges, edges[1:]), strict=True))

        def fill(some: slice) -> Floats:
            # Each column belongs to one cause, so products with the others' zeros are left out.
            for (k, part), columns in spans:
                self.ties[some, k, columns] = part[some]
                np.multiply(
                    -self.blocks[some, :, k, None], part[some, None], out=self.loadings[some, :, columns]
                )
            return np.vstack([part[some].T @ self.loadings[some, k] for k, part in parts])

        through_centers = sum(stream(fill, chunks(len(rest), 1024), self.ties.size))
        own = block_diagonal(
            *(state.second[1] for state in states), *(np.diag(state.signs) for state in states)
        )
        self.shared = own + through_centers

    def solve(self, score: Floats, move: Floats) -> tuple[Floats, Floats]:
        """Newton's step, from the score in b and each center's move with all else held fixed."""
        move = apply_blocks(self.fold, move)
        right = -move.ravel() @ flat(self.ties)
        right[: self.coefficients] += score
        shared = np.linalg.solve(self.shared, right)
        return shared, move + (flat(self.loadings) @ shared).reshape(move.shape)

    def posterior(self) -> Posterior:
        return Posterior(self.blocks, self.loadings, np.linalg.inv(self.shared))
