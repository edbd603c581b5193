"""Each patient's chance of an outcome that has no time, from a logistic model."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from centerwise._cox.gram import gram
from centerwise._cox.likelihood import Derivatives, stratum_blocks
from centerwise._cox.newton import CoxFit, maximise
from centerwise._cox.risksets import sum_rows
from centerwise._inputs.design import Coding
from centerwise._inputs.sample import Rows
from centerwise._measures.risk.counts import LARGEST_LOG_ODDS, Counts
from centerwise._runtime.arrays import Flags, Floats, Ints, divide
from centerwise._runtime.shards import Shards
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
    eta: Shards[Floats]
    chances: Shards[Floats]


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


_Terms = Callable[[_Block, Floats], Derivatives]


def _evaluate(blocks: Sequence[_Block], terms: _Terms, beta: Floats) -> Derivatives:
    size = sum(block.z.size + len(block.z) for block in blocks)
    parts = gather(lambda block: terms(block, beta), blocks, size)
    loglik, score, information, square = (np.sum(values, axis=0) for values in zip(*parts, strict=True))
    return Derivatives(float(loglik), score, information, square)


def _fit(terms: _Terms, blocks: Shards[list[_Block]], start: Floats, pinned: Collection[int]) -> CoxFit:
    def evaluate(beta: Floats) -> Derivatives:
        return blocks.total(_evaluate, terms, beta)

    return maximise(evaluate, start, evaluate(start), pinned, "logistic")


def _totals(blocks: Sequence[_Block], beta: Floats) -> tuple[int, float, float]:
    """Of the rows, the events and the linear predictors."""
    return (
        sum(len(block.event) for block in blocks),
        sum(block.event.sum() for block in blocks),
        sum(block.predictor(beta).sum() for block in blocks),
    )


def _fit_pooled(blocks: Shards[list[_Block]], beta: Floats, pinned: Collection[int]) -> tuple[float, CoxFit]:
    """The intercept, and the fit without it."""
    rows, events, predictors = blocks.total(_totals, beta)
    intercept = special.logit(events / rows) - predictors / rows
    fit = _fit(_with_one_intercept, blocks, np.append(intercept, beta), [k + 1 for k in pinned])
    return float(fit.beta[0]), replace(
        fit,
        beta=fit.beta[1:],
        covariance=fit.covariance[1:, 1:],
        dropped={k - 1: reason for k, reason in fit.dropped.items() if k},
        infinite=fit.infinite[1:],
    )


def fit_logistic(
    coding: Coding, z: Shards[Floats], event: Shards[Flags], rows: Shards[Rows], pooled: bool
) -> LogisticModel:
    """Some rows must have the event, and some not."""
    blocks, pinned, start = z.view(_blocks, event, rows), coding.pinned, np.zeros(len(coding.names))
    start[list(pinned)] = list(pinned.values())
    if pooled:
        intercept, fit = _fit_pooled(blocks, start, pinned)
    else:
        fit = _fit(_within_centers, blocks, start, pinned)
    eta = blocks.keep(_predictors, fit.beta)
    if not pooled:
        intercept, _ = _fit_pooled(eta.view(_offset_blocks, event, rows, len(start)), np.zeros(0), ())
    return LogisticModel(fit, eta, eta.keep(_chances, intercept))


def _spans(rows: Rows, width: int) -> Iterator[tuple[Ints, slice]]:
    for centers in stratum_blocks(rows.bounds, width):
        own = rows.bounds[centers.start : centers.stop + 1]
        yield own - own[0], slice(own[0], own[-1])


def _blocks(z: Floats, event: Flags, rows: Rows) -> list[_Block]:
    return [
        _Block(bounds, z[own], np.zeros(bounds[-1]), event[own] * 1.0)
        for bounds, own in _spans(rows, z.shape[1])
    ]


def _offset_blocks(eta: Floats, event: Flags, rows: Rows, width: int) -> list[_Block]:
    return [
        _Block(bounds, np.empty((bounds[-1], 0)), eta[own], event[own] * 1.0)
        for bounds, own in _spans(rows, width)
    ]


def _predictors(blocks: Sequence[_Block], beta: Floats) -> Floats:
    size = sum(block.z.size for block in blocks)
    return np.concatenate(gather(partial(_Block.predictor, beta=beta), blocks, size))


def _chances(eta: Floats, intercept: float) -> Floats:
    chances: Floats = special.expit(intercept + eta)
    return chances
