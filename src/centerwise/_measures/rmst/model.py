"""The multiplicative model for the restricted mean."""

from dataclasses import dataclass, replace

import numpy as np

from centerwise._cox.likelihood import split_blocks
from centerwise._cox.newton import CoxFit, fit_cox
from centerwise._cox.risksets import RiskSets
from centerwise._inference.bootstrap import RatioOfSums
from centerwise._inputs.design import Design
from centerwise._inputs.sample import Sample
from centerwise._measures.rmst.spline import Spline
from centerwise._measures.shared.riskmodel import bounded, predictor
from centerwise._runtime.arrays import Floats, divide


@dataclass(frozen=True)
class MeanModel:
    """Times are fractions of the horizon, and baselines are at the design's location."""

    sample: Sample
    design: Design
    spline: Spline | None
    fit: CoxFit
    time: Floats
    weight: Floats
    factor: Floats  # exp(β'z)
    total: Floats  # Σ weight × factor, by center
    baseline: Floats

    def columns(self, rows: slice) -> Floats:
        if self.spline is None:
            return self.design.z[rows]
        return np.hstack((self.design.z[rows], self.spline.columns[rows]))

    @property
    def origin(self) -> Floats:
        """The columns of a patient whose covariates are all 0."""
        origin = self.design.coding.origin
        return origin if self.spline is None else np.append(origin, self.spline.at_origin)

    def by_row(self, average: float) -> RatioOfSums:
        return RatioOfSums(self.weight * self.time, average * self.weight * self.factor, self.sample.bounds)


def fit_means(
    sample: Sample, design: Design, time: Floats, weight: Floats, spline: Spline | None = None
) -> MeanModel:
    """The estimating equation is a Cox score with one risk set for each center (the paper's section 2.5)."""
    count, p = sample.count, design.z.shape[1]
    sets = RiskSets(np.arange(count + 1), np.zeros(count, dtype=np.int64), sample.center, None)
    blocks = split_blocks(design.z, sets, weight * time, sample.bounds, weights=weight)
    if spline is not None:
        blocks = [replace(block, more=spline.columns[block.rows]) for block in blocks]
    fit = fit_cox(blocks)
    eta = predictor(design.z, fit.beta[:p])
    if spline is not None:
        eta += spline.columns @ fit.beta[p:]
    factor = np.exp(bounded(eta))
    total = np.add.reduceat(weight * factor, sample.bounds[:-1])
    baseline = divide(np.add.reduceat(weight * time, sample.bounds[:-1]), total, 0.0)
    return MeanModel(sample, design, spline, fit, time, weight, factor, total, baseline)
