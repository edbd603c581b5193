"""Likelihoods whose rows are in shards. An iteration sends β out, and adds up small sums."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from centerwise._cox.gram import gram
from centerwise._cox.likelihood import Block, Derivatives, Terms
from centerwise._cox.newton import Likelihood, a_tenth, evaluate
from centerwise._cox.risksets import scaled
from centerwise._runtime.arrays import Floats
from centerwise._runtime.shards import Shards


@dataclass(frozen=True)
class WithinShards:
    """Every stratum lies within one shard, so the likelihood is a plain sum."""

    blocks: Shards[list[Block]]
    width: int

    def __call__(self, beta: Floats) -> Derivatives:
        return self.blocks.total(evaluate, beta)

    def thinned(self) -> Likelihood | None:
        some = a_tenth(len(self.blocks))
        if len(self.blocks) > 1:
            return WithinShards(self.blocks.some(some), self.width) if some else None
        if a_tenth(self.blocks.total(len)):
            return WithinShards(self.blocks.view(_a_tenth_of), self.width)
        return None

    def terms(self, beta: Floats) -> Shards[Iterator[Terms]]:
        return self.blocks.view(_terms, beta)


@dataclass(frozen=True)
class AcrossShards:
    """One stratum under Breslow's rule. Each shard is one block, and all have the same slots.

    A first pass adds up the risk sets, and a second gives each row its part.
    """

    blocks: Shards[list[Block]]
    width: int

    def __call__(self, beta: Floats) -> Derivatives:
        sums = self.blocks.summed(_risk_set_sums, beta)
        linear, score, square = self.blocks.total(_row_sums, beta, sums)
        deaths, s0, s1 = sums.only()
        with np.errstate(all="ignore"):
            information = square - gram(deaths, scaled(1 / s0, s1))
            return Derivatives(
                float(linear - deaths @ np.log(s0)), score, information, square.diagonal().copy()
            )

    def thinned(self) -> None:
        return None

    def terms(self, beta: Floats) -> Shards[Iterator[Terms]]:
        return self.blocks.view(_shared_terms, beta, self.blocks.summed(_risk_set_sums, beta))


ShardedLikelihood = WithinShards | AcrossShards


def unstratified(blocks: Shards[list[Block]], width: int) -> ShardedLikelihood:
    return WithinShards(blocks, width) if len(blocks) == 1 else AcrossShards(blocks, width)


def _a_tenth_of(blocks: Sequence[Block]) -> list[Block]:
    return [blocks[k] for k in a_tenth(len(blocks))]


def _terms(blocks: Sequence[Block], beta: Floats) -> Iterator[Terms]:
    return (Terms(block, beta) for block in blocks)


class _RiskSetSums(NamedTuple):
    deaths: Floats
    s0: Floats
    s1: Floats


class _SharedTerms(Terms):
    """A shard's rows, in the risk sets of all shards."""

    def __init__(self, block: Block, beta: Floats, sums: _RiskSetSums) -> None:
        self.block, self.eta = block, block.predictor(beta)
        self.risk = np.exp(self.eta)
        self.count, self.s0, self.jumps = sums.deaths, sums.s0, sums.deaths / sums.s0
        self.means = scaled(1 / sums.s0, sums.s1)


def _risk_set_sums(blocks: Sequence[Block], beta: Floats) -> _RiskSetSums:
    (block,) = blocks
    # A trial step may overflow; the likelihood is then not finite and the step is halved.
    with np.errstate(all="ignore"):
        risk = np.exp(block.predictor(beta))
        return _RiskSetSums(block.deaths, block.sets.at_risk(risk), block.sets.at_risk(risk, block.z))


def _shared_terms(blocks: Sequence[Block], beta: Floats, sums: _RiskSetSums) -> Iterator[Terms]:
    return (_SharedTerms(block, beta, sums) for block in blocks)


def _row_sums(blocks: Sequence[Block], beta: Floats, sums: _RiskSetSums) -> tuple[float, Floats, Floats]:
    (block,) = blocks
    with np.errstate(all="ignore"):
        terms = _SharedTerms(block, beta, sums)
        return float(block.events @ terms.eta), terms.score, gram(terms.expected, block.z)
