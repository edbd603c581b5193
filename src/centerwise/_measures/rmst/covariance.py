"""The infinitesimal-jackknife covariance of the mean model, through the censoring model too."""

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
from centerwise._runtime.threads import stream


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


def covariance(model: MeanModel, censoring: CensoringModel, full: bool) -> Covariance:
    p, full = len(model.fit.beta), full and censoring.happens
    q = len(censoring.fit.beta) if full else 0
    known = model.patients, model.columns, model.factor, censoring.shards, model.baseline, model.total
    influences = model.rows.keep(_influences, *known, full)
    square, by_beta, sums = influences.total(itemgetter(0))
    means, by_center, diagonal, cross = influences.by_center(itemgetter(1))
    to_theta = censoring.fit.covariance[:q, :q]
    to_beta = model.fit.covariance @ np.hstack((np.eye(p), by_beta @ to_theta))
    inverse = divide(1, model.total, 0.0)
    loadings = -scaled(model.baseline, means) @ to_beta
    loadings[:, p:] += scaled(inverse, by_center) @ to_theta
    skew = float(divide(sums[1], sums[0], 0.0))
    return Covariance(diagonal * inverse**2, scaled(inverse, cross), square, loadings, to_beta, skew)


def _influences(
    sample: Rows,
    patients: Weighted,
    columns: Columns,
    factor: Floats,
    censoring: Censoring,
    baselines: Floats,
    totals: Floats,
    full: bool,
) -> tuple[tuple[Floats, ...], tuple[Floats, ...]]:
    """One shard's sums over all its patients, and its sums by center."""
    p = columns.of(slice(0)).shape[1]
    centers = slice(sample.first, sample.first + sample.count)
    residual = patients.weight * (patients.time - baselines[centers][sample.center] * factor)

    def one(k: int) -> tuple[Floats, ...]:
        block, baseline = censoring.blocks[k], censoring.baselines[k]
        rows, strata = block.rows, block.strata
        center, count, z = sample.center[rows] - strata.start, strata.stop - strata.start, columns.of(rows)
        share = divide(patients.weight[rows] * factor[rows], totals[centers][strata][center], 0.0)
        means = sum_rows(center, share, z, count)
        own, scores = residual[rows].copy(), scaled(residual[rows], z)
        add_picked(np.arange(len(z)), center, -own, means, scores)
        if full:
            terms, short = Terms(block, censoring.fit.beta), censoring.before_horizon.part(rows, strata)
            of_log_weight = _through_coefficients(terms, baseline, short)
            by_center, by_beta = sum_rows(center, own, of_log_weight, count), scores.T @ of_log_weight
            _add_through_baseline(terms, baseline, short, own[:, None])
            _add_through_baseline(terms, baseline, short, scores)
            of_theta = terms.score_residuals()
        else:
            by_center, by_beta, of_theta = np.zeros((count, 0)), np.zeros((p, 0)), np.zeros((len(z), 0))
        ones, corner = np.ones(len(z)), scores.T @ of_theta
        return (
            np.block([[gram(ones, scores), corner], [corner.T, gram(ones, of_theta)]]),
            by_beta,
            np.array([own @ own, own @ own**2]),
            means,
            by_center,
            group_sum(center, own**2, count),
            np.hstack([sum_rows(center, own, part, count) for part in (scores, of_theta)]),
        )

    results = stream(one, range(len(censoring.blocks)), columns.z.size)
    parts = list(zip(*track(results, "RMST standard errors", len(censoring.blocks)), strict=True))
    over_all = tuple(np.sum(part, axis=0) for part in parts[:3])
    return over_all, tuple(np.concatenate(part) for part in parts[3:])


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
