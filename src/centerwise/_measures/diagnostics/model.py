"""Checks on the center-stratified risk model: discrimination, calibration and proportional hazards."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from centerwise._cox.likelihood import Block, Terms
from centerwise._cox.newton import block_size
from centerwise._measures.diagnostics.measure import ALL_TERMS
from centerwise._measures.shared.riskmodel import RiskModel
from centerwise._runtime.arrays import Floats, Ints, divide, group_sum, row_dots
from centerwise._runtime.jit import kernel
from centerwise._runtime.messages import track
from centerwise._runtime.threads import stream

# Linear predictors this close are equal: the same covariates can give different last digits.
_SAME = 1e-9


class _Sums(NamedTuple):
    """With g the transformed time: the score and information of the terms z × g, and the counts of pairs."""

    score: Floats
    cross: Floats
    square: Floats
    pairs: Floats


class ModelChecks(NamedTuple):
    concordance: float
    calibration: pd.DataFrame
    proportional_hazards: pd.DataFrame


def check_model(model: RiskModel) -> ModelChecks:
    at_risk = model.population.at_risk(np.ones(len(model.event)))
    # One minus the Kaplan-Meier curve just before each event time, as in R's cox.zph.
    transformed = 1 - np.append(1, np.cumprod(1 - model.deaths / at_risk)[:-1])
    slot_at, eta, expected = model.slot_at, model.eta, np.empty(len(model.event))

    def one(block: Block) -> _Sums:
        terms, g = Terms(block, model.fit.beta), transformed[slot_at[block.sets.time]]
        expected[block.rows] = terms.expected
        score = (block.events * np.append(g, 0)[block.sets.last]) @ block.z - (g * terms.count) @ terms.means
        information = (terms.weighted_information(weight) for weight in (g, g * g))
        return _Sums(score, next(information), next(information), _count_pairs(model, block, eta[block.rows]))

    parts = track(
        stream(one, model.blocks, block_size(model.blocks)), "Checking the model", len(model.blocks)
    )
    sums = _Sums(*(np.sum(part, axis=0) for part in zip(*parts, strict=True)))
    concordant, tied, comparable = sums.pairs
    return ModelChecks(
        float(divide(concordant + tied / 2, comparable)),
        _calibration(model, expected),
        _score_tests(model, sums),
    )


def _count_pairs(model: RiskModel, block: Block, eta: Floats) -> Floats:
    """Within centers, pairs of an event and somebody who outlasted it: concordant, tied in risk, and all."""
    follow, rows = model.follow, block.rows
    center, event = model.sample.center[rows] - block.strata.start, model.event[rows]
    # Ranks run through one center after another, so a lower rank still at risk is in the same center.
    spaced = eta + center * (np.ptp(eta) + 1)
    order = np.argsort(spaced)
    rank = np.empty(len(eta), dtype=np.int64)
    rank[order] = np.cumsum(np.diff(spaced[order], prepend=-np.inf) > _SAME)
    # Somebody censored at an event's time outlasted it; somebody who enters then was not yet there.
    leaving = center << 33 | 2 * follow.exit[rows] + ~event
    events, pairs = np.flatnonzero(event), np.zeros(3)
    center_end = block.row_bounds[center[events] + 1]
    passes = [(leaving, 1)] + (
        [] if follow.entry is None else [(center << 33 | 2 * follow.entry[rows] + 1, -1)]
    )
    for keys, sign in passes:
        order = np.argsort(keys, kind="stable")
        later = np.searchsorted(keys[order], leaving[events], side="right")
        pairs += sign * np.array(
            [*_lower_and_equal(rank[order], later, rank[events]), np.sum(center_end - later)]
        )
    return pairs


@kernel
def _lower_and_equal(ranks: Ints, start: Ints, own: Ints) -> tuple[int, int]:
    """Over all q, how many of ranks[start[q]:] are below own[q] and equal to it. `start` never falls."""
    tree, seen = np.zeros(len(ranks) + 1, dtype=np.int64), np.zeros(len(ranks) + 1, dtype=np.int64)
    lower, equal, i = 0, 0, len(ranks)
    for q in range(len(start) - 1, -1, -1):
        while i > start[q]:
            i -= 1
            node = ranks[i]
            seen[node] += 1
            while node < len(tree):
                tree[node] += 1
                node += node & -node
        equal += seen[own[q]]
        node = own[q] - 1
        while node > 0:
            lower += tree[node]
            node -= node & -node
    return lower, equal


def _calibration(model: RiskModel, expected: Floats) -> pd.DataFrame:
    edges = np.quantile(model.eta, np.arange(1, 10) / 10, method="inverted_cdf") + _SAME
    decile = np.zeros(len(expected), dtype=np.int64)
    for edge in edges:
        decile += model.eta > edge
    table = pd.DataFrame(
        {
            "decile": np.arange(1, 11),
            "n": np.bincount(decile, minlength=10),
            "observed": np.bincount(decile[model.event], minlength=10),
            "expected": group_sum(decile, expected, 10),
        }
    )
    table["ratio"] = divide(table["observed"].to_numpy(), table["expected"].to_numpy())
    return table[table["n"] > 0].reset_index(drop=True)


def _score_tests(model: RiskModel, sums: _Sums) -> pd.DataFrame:
    """Each term's interaction with time, then all together, given the fitted coefficients."""
    tested = model.fit.kept & ~model.fit.infinite
    score, cross = sums.score[tested], sums.cross[tested]
    square = sums.square[np.ix_(tested, tested)]
    information = square - cross @ model.fit.covariance @ cross.T
    # With one event time there is no trend to test, and only rounding is left.
    floor = 1e-9 * square.diagonal().max(initial=0)
    values, vectors = np.linalg.eigh(information)
    along = (score @ vectors)[None, values > floor]
    overall = row_dots(along, along / values[values > floor])
    each = divide(score**2, np.where(information.diagonal() > floor, information.diagonal(), 0))
    statistic, freedom = np.append(each, overall if along.size else np.nan), [*[1] * len(score), along.size]
    names = [name for name, keep in zip(model.design.coding.names, tested, strict=True) if keep]
    columns = {"statistic": statistic, "df": freedom, "p_value": special.chdtrc(freedom, statistic)}
    return pd.DataFrame({"term": [*names, ALL_TERMS], **columns})
