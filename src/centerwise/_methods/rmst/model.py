"""The multiplicative model for the restricted mean, and its infinitesimal-jackknife covariance."""

from dataclasses import dataclass

import numpy as np

from centerwise._cox.gram import gram
from centerwise._cox.kernels import add_picked
from centerwise._cox.likelihood import Block, Terms, split_blocks
from centerwise._cox.newton import CoxFit, fit_cox
from centerwise._cox.risksets import RiskSets, scaled, sum_rows
from centerwise._inference.bootstrap import RatioOfSums
from centerwise._inputs.design import Design
from centerwise._inputs.sample import Sample
from centerwise._methods.riskmodel import bounded, predictor
from centerwise._methods.rmst.censoring import Censoring
from centerwise._runtime.arrays import Floats, Ints, divide, group_sum, row_dots
from centerwise._runtime.messages import track
from centerwise._runtime.threads import stream


@dataclass(frozen=True)
class MeanModel:
    """Times are fractions of the horizon, and baselines are at the design's location."""

    sample: Sample
    design: Design
    fit: CoxFit
    time: Floats
    weight: Floats
    factor: Floats  # exp(β'z)
    total: Floats  # Σ weight × factor, by center
    baseline: Floats

    def by_row(self, average: float) -> RatioOfSums:
        return RatioOfSums(self.weight * self.time, average * self.weight * self.factor, self.sample.bounds)


def fit_means(sample: Sample, design: Design, time: Floats, weight: Floats) -> MeanModel:
    """The estimating equation is a Cox score with one risk set for each center (the paper's section 2.5)."""
    count = sample.count
    sets = RiskSets(np.arange(count + 1), np.zeros(count, dtype=np.int64), sample.center, None)
    fit = fit_cox(split_blocks(design.z, sets, weight * time, sample.bounds, weights=weight))
    factor = np.exp(bounded(predictor(design.z, fit.beta)))
    total = np.add.reduceat(weight * factor, sample.bounds[:-1])
    baseline = divide(np.add.reduceat(weight * time, sample.bounds[:-1]), total, 0.0)
    return MeanModel(sample, design, fit, time, weight, factor, total, baseline)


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


def covariance(model: MeanModel, censoring: Censoring, full: bool) -> Covariance:
    sample, p = model.sample, len(model.fit.beta)
    full = full and any(block.sets.slots for block in censoring.blocks)
    q = len(censoring.fit.beta) if full else 0
    residual = model.weight * (model.time - model.baseline[sample.center] * model.factor)

    def one(block: Block) -> tuple[Floats, ...]:
        rows, strata = block.rows, block.strata
        center, count, z = (
            sample.center[rows] - strata.start,
            strata.stop - strata.start,
            model.design.z[rows],
        )
        share = divide(model.weight[rows] * model.factor[rows], model.total[strata][center], 0.0)
        means = sum_rows(center, share, z, count)
        own, scores = residual[rows].copy(), scaled(residual[rows], z)
        add_picked(np.arange(len(z)), center, -own, means, scores)
        if full:
            terms, short = Terms(block, censoring.fit.beta), censoring.before_horizon.part(rows, strata)
            by_center, by_beta = _through_coefficients(terms, short, center, own, scores)
            _add_through_baseline(terms, short, own[:, None])
            _add_through_baseline(terms, short, scores)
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

    results = stream(one, censoring.blocks, model.design.z.size)
    parts = list(zip(*track(results, "RMST standard errors", len(censoring.blocks)), strict=True))
    square, by_beta, sums = (np.sum(part, axis=0) for part in parts[:3])
    means, by_center, diagonal, cross = (np.concatenate(part) for part in parts[3:])
    to_theta = censoring.fit.covariance[:q, :q]
    to_beta = model.fit.covariance @ np.hstack((np.eye(p), by_beta @ to_theta))
    inverse = divide(1, model.total, 0.0)
    loadings = -scaled(model.baseline, means) @ to_beta
    loadings[:, p:] += scaled(inverse, by_center) @ to_theta
    skew = float(divide(sums[1], sums[0], 0.0))
    return Covariance(diagonal * inverse**2, scaled(inverse, cross), square, loadings, to_beta, skew)


def _through_coefficients(
    terms: Terms, short: RiskSets, center: Ints, own: Floats, scores: Floats
) -> tuple[Floats, Floats]:
    """How each center's sum of `own`, and the sum of `scores`, move with the censoring coefficients."""
    of_log_weight = scaled(terms.risk * short.integrate(terms.jumps), terms.block.z)
    short.add_integral(of_log_weight, -terms.risk, scaled(terms.jumps, terms.means))
    return sum_rows(center, own, of_log_weight, len(short.bounds) - 1), scores.T @ of_log_weight


def _add_through_baseline(terms: Terms, short: RiskSets, values: Floats) -> None:
    """Add ∫ H/R⁰ dM in place: how each patient moves the values' sum through the censoring baseline."""
    sets, ratio = terms.block.sets, scaled(1 / terms.s0, short.at_risk(terms.risk, values))
    sets.add_at_exit(values, terms.block.events, ratio)
    sets.add_integral(values, -terms.risk, scaled(terms.jumps, ratio))
