"""The infinitesimal-jackknife covariance of the mean model, through the censoring model too."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from centerwise._cox.gram import gram
from centerwise._cox.kernels import add_picked
from centerwise._cox.likelihood import Terms
from centerwise._cox.risksets import RiskSets, scaled, sum_rows
from centerwise._inputs.sample import Rows
from centerwise._measures.rmst.censoring import Baseline, Censoring, CensoringModel
from centerwise._measures.rmst.model import Columns, MeanModel, Weighted
from centerwise._runtime.arrays import Floats, divide, group_sum, row_dots
from centerwise._runtime.messages import track
from centerwise._runtime.shards import Shards
from centerwise._runtime.threads import stream

_Sums = tuple[tuple[Floats, ...], tuple[Floats, ...]]  # over all of a shard's patients, and by center


@dataclass(frozen=True)
class Covariance:
    """Patient i moves baseline j by own[i] (in i's center only) + loadings[j]'v[i], and β by to_beta v[i].

    v joins the patient's terms in the scores of β and of the censoring model. So the baselines'
    covariance is diagonal plus low rank, and is never formed.
    """

    diagonal: Floats  # Σ own²
    cross: Floats  # Σ own v, by center
    square: Floats  # Σ v v'
    loadings: Floats
    to_beta: Floats
    skew: float  # Σa³ / Σa² of the centers' own terms, before dividing by their totals

    def of_beta(self) -> Floats:
        return self.to_beta @ self.square @ self.to_beta.T

    def of_baselines(self, extra: Floats | float = 0.0) -> Floats:
        """The variance of each baseline plus extra[j]'v."""
        loadings = self.loadings + extra
        return np.maximum(self.diagonal + row_dots(loadings, 2 * self.cross + loadings @ self.square), 0)

    def times(self, vector: Floats) -> Floats:
        """The baselines' covariance matrix times a vector."""
        reduced = vector @ self.loadings
        return (
            self.diagonal * vector
            + self.cross @ reduced
            + self.loadings @ (vector @ self.cross + self.square @ reduced)
        )


def covariances(models: Sequence[MeanModel], censoring: CensoringModel, full: bool) -> list[Covariance]:
    """Of several models of the same patients, which share the work on the censoring model."""
    first, full = models[0], full and censoring.happens
    fitted = [model.columns.view(_Fitted, model.factor, model.baseline, model.total) for model in models]
    influences = first.rows.keep(_influences, first.patients, censoring.shards, full, *fitted)
    to_theta = censoring.fit.covariance if full else np.zeros((0, 0))
    return [_assembled(model, influences.view(itemgetter(k)), to_theta) for k, model in enumerate(models)]


def _assembled(model: MeanModel, influences: Shards[_Sums], to_theta: Floats) -> Covariance:
    p = len(model.fit.beta)
    square, by_beta, sums = influences.total(itemgetter(0))
    means, by_center, diagonal, cross = influences.by_center(itemgetter(1))
    to_beta = model.fit.covariance @ np.hstack((np.eye(p), by_beta @ to_theta))
    inverse = divide(1, model.total, 0.0)
    loadings = -scaled(model.baseline, means) @ to_beta
    loadings[:, p:] += scaled(inverse, by_center) @ to_theta
    skew = float(divide(sums[1], sums[0], 0.0))
    return Covariance(diagonal * inverse**2, scaled(inverse, cross), square, loadings, to_beta, skew)


@dataclass(frozen=True)
class _Fitted:
    """One shard's rows under a mean model, and the baselines and totals of all centers."""

    columns: Columns
    factor: Floats
    baselines: Floats
    totals: Floats


class _OfCensoring:
    """One block's derivatives in the censoring model. Without `full` they have no columns."""

    def __init__(self, censoring: Censoring, k: int, full: bool) -> None:
        self.block, self.baseline, self.full = censoring.blocks[k], censoring.baselines[k], full
        none: Floats = np.zeros((len(self.block.z), 0))
        self.log_weight = self.scores = none
        if full:
            self.terms = Terms(self.block, censoring.fit.beta)
            self.short = censoring.before_horizon.part(self.block.rows, self.block.strata)
            self.log_weight = _through_coefficients(self.terms, self.baseline, self.short)
            self.scores = self.terms.score_residuals()
        self.square = gram(np.ones(len(self.scores)), self.scores)


def _influences(
    sample: Rows, patients: Weighted, censoring: Censoring, full: bool, *models: _Fitted
) -> list[_Sums]:
    def one(k: int) -> list[tuple[Floats, ...]]:
        of_censoring = _OfCensoring(censoring, k, full)
        return [_block_sums(sample, patients, model, of_censoring) for model in models]

    count, found = len(censoring.blocks), []
    results = track(stream(one, range(count), models[0].columns.z.size), "RMST standard errors", count)
    for of_model in zip(*results, strict=True):
        parts = list(zip(*of_model, strict=True))
        over_all = tuple(np.sum(part, axis=0) for part in parts[:3])
        found.append((over_all, tuple(np.concatenate(part) for part in parts[3:])))
    return found


def _block_sums(
    sample: Rows, patients: Weighted, model: _Fitted, censoring: _OfCensoring
) -> tuple[Floats, ...]:
    """Three sums over all the block's patients, and then four by center."""
    rows, strata = censoring.block.rows, censoring.block.strata
    center, count, z = sample.center[rows] - strata.start, strata.stop - strata.start, model.columns.of(rows)
    in_cohort, weight, factor = sample.center[rows] + sample.first, patients.weight[rows], model.factor[rows]
    means = sum_rows(center, divide(weight * factor, model.totals[in_cohort], 0.0), z, count)
    own = weight * (patients.time[rows] - model.baselines[in_cohort] * factor)
    scores = scaled(own, z)
    add_picked(np.arange(len(z)), center, -own, means, scores)
    by_center, by_beta = sum_rows(center, own, censoring.log_weight, count), scores.T @ censoring.log_weight
    if censoring.full:
        for values in (own[:, None], scores):
            _add_through_baseline(censoring.terms, censoring.baseline, censoring.short, values)
    corner = scores.T @ censoring.scores
    return (
        np.block([[gram(np.ones(len(z)), scores), corner], [corner.T, censoring.square]]),
        by_beta,
        np.array([own @ own, own @ own**2]),
        means,
        by_center,
        group_sum(center, own**2, count),
        np.hstack([sum_rows(center, own, part, count) for part in (scores, censoring.scores)]),
    )


def _through_coefficients(terms: Terms, baseline: Baseline, short: RiskSets) -> Floats:
    """How each patient's log weight moves with the censoring coefficients."""
    block = terms.block
    falls = scaled(terms.s0, terms.means)
    if baseline.slope is not None:
        falls -= sum_rows(block.sets.last, baseline.slope, block.z, block.sets.slots)
    of_log_weight = scaled(terms.risk * short.integrate(baseline.jumps), block.z)
    short.add_integral(of_log_weight, -terms.risk, scaled(baseline.leverage, falls))
    return of_log_weight


def _add_through_baseline(terms: Terms, baseline: Baseline, short: RiskSets, values: Floats) -> None:
    """Add in place how each patient moves the values' sum through the censoring baseline."""
    sets, pull = terms.block.sets, scaled(baseline.leverage, short.at_risk(terms.risk, values))
    sets.add_at_exit(values, baseline.own, pull)
    sets.add_integral(values, -terms.risk, pull)
