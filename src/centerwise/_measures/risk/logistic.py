"""Each patient's chance of an outcome that has no time, from a logistic model."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from centerwise._cox.gram import gram
from centerwise._cox.likelihood import Derivatives, stratum_blocks
from centerwise._cox.newton import CoxFit, maximise
from centerwise._cox.risksets import sum_rows
from centerwise._inputs.design import Design
from centerwise._measures.risk.counts import LARGEST_LOG_ODDS, Counts
from centerwise._runtime.arrays import Flags, Floats, Ints, divide
from centerwise._runtime.threads import gather


@dataclass(frozen=True)
class _Block:
    """Some whole centers."""

    bounds: Ints
    z: Floats
    offset: Floats
    event: Floats

    def predictor(self, beta: Floats) -> Floats:
        return self.z @ beta + self.offset


@dataclass(frozen=True)
class LogisticModel:
    """`fit` leaves out the intercepts."""

    fit: CoxFit
    eta: Floats
    chances: Floats


def _terms(eta: Floats, event: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's log likelihood, residual and variance, all accurate when the chance is near 0 or 1."""
    sign = 2 * event - 1
    margin = sign * eta
    # The bound only keeps the variance above 0, so that a separating term is not taken for a constant.
    odds = np.exp(-np.minimum(np.abs(margin), 600))
    larger = 1 / (1 + odds)
    smaller = odds * larger
    loglik = np.minimum(margin, 0) + np.log(larger)
    return loglik, sign * np.where(margin > 0, smaller, larger), smaller * larger


def _within_centers(block: _Block, beta: Floats) -> Derivatives:
    """With each center's intercept at its best value for this β, and eliminated from the information."""
    starts, sizes = block.bounds[:-1], np.diff(block.bounds)
    center, observed = np.repeat(np.arange(len(sizes)), sizes), np.add.reduceat(block.event, starts)
    eta = block.predictor(beta)
    if np.abs(eta).max() > LARGEST_LOG_ODDS / 2:
        # Start from between each center's patients with events and those without, where the chances matter.
        ordered = eta[np.lexsort((-eta, center))]
        last = starts + observed.astype(np.int64)
        eta -= ((ordered[np.maximum(last - 1, starts)] + ordered[np.minimum(last, starts + sizes - 1)]) / 2)[
            center
        ]
    eta += Counts.of_log_odds(eta, block.bounds).tilt_towards(observed)[center]
    # A center with no events, or nothing else, has an infinite intercept and tells nothing of β.
    informative = ((observed > 0) & (observed < sizes))[center]
    loglik, residual, variance = (values * informative for values in _terms(eta, block.event))
    square, sums = gram(variance, block.z), sum_rows(center, variance, block.z, len(sizes))
    information = square - gram(divide(1, np.add.reduceat(variance, starts), 0.0), sums)
    return Derivatives(float(loglik.sum()), residual @ block.z, information, square.diagonal().copy())


def _with_one_intercept(block: _Block, parameters: Floats) -> Derivatives:
    """The intercept is the first parameter."""
    loglik, residual, variance = _terms(parameters[0] + block.predictor(parameters[1:]), block.event)
    information = np.empty((len(parameters), len(parameters)))
    information[0] = information[:, 0] = np.append(variance.sum(), variance @ block.z)
    information[1:, 1:] = gram(variance, block.z)
    score = np.append(residual.sum(), residual @ block.z)
    return Derivatives(float(loglik.sum()), score, information, information.diagonal().copy())


def _fit(
    terms: Callable[[_Block, Floats], Derivatives],
    blocks: Sequence[_Block],
    start: Floats,
    pinned: Collection[int],
) -> CoxFit:
    size = sum(block.z.size + len(block.z) for block in blocks)

    def evaluate(beta: Floats) -> Derivatives:
        parts = gather(lambda block: terms(block, beta), blocks, size)
        loglik, score, information, square = (np.sum(values, axis=0) for values in zip(*parts, strict=True))
        return Derivatives(float(loglik), score, information, square)

    return maximise(evaluate, start, evaluate(start), pinned, "logistic")


def _start(blocks: Sequence[_Block], pinned: Mapping[int, float]) -> Floats:
    beta = np.zeros(blocks[0].z.shape[1])
    beta[list(pinned)] = list(pinned.values())
    return beta


def _fit_pooled(blocks: Sequence[_Block], pinned: Mapping[int, float]) -> tuple[float, CoxFit]:
    """The intercept, and the fit without it."""
    rows = sum(len(block.event) for block in blocks)
    share = sum(block.event.sum() for block in blocks) / rows
    beta = _start(blocks, pinned)
    intercept = special.logit(share) - sum(block.predictor(beta).sum() for block in blocks) / rows
    fit = _fit(_with_one_intercept, blocks, np.append(intercept, beta), [k + 1 for k in pinned])
    return float(fit.beta[0]), replace(
        fit,
        beta=fit.beta[1:],
        covariance=fit.covariance[1:, 1:],
        dropped={k - 1: reason for k, reason in fit.dropped.items() if k},
        infinite=fit.infinite[1:],
    )


def fit_logistic(design: Design, event: Flags, bounds: Ints, pooled: bool) -> LogisticModel:
    """Rows are sorted by center. Some must have the event, and some not."""
    blocks, pinned = [], design.coding.pinned
    for centers in stratum_blocks(bounds, design.z.shape[1]):
        own = bounds[centers.start : centers.stop + 1]
        rows = slice(own[0], own[-1])
        blocks.append(_Block(own - own[0], design.z[rows], np.zeros(own[-1] - own[0]), event[rows] * 1.0))
    if pooled:
        intercept, fit = _fit_pooled(blocks, pinned)
    else:
        fit = _fit(_within_centers, blocks, _start(blocks, pinned), pinned)
    predictors = gather(partial(_Block.predictor, beta=fit.beta), blocks, design.z.size)
    if not pooled:
        pairs = zip(blocks, predictors, strict=True)
        intercept, _ = _fit_pooled(
            [replace(b, z=np.empty((len(eta), 0)), offset=eta) for b, eta in pairs], {}
        )
    eta = np.concatenate(predictors)
    return LogisticModel(fit, eta, special.expit(intercept + eta))
