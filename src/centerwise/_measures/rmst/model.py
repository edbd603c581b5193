"""The multiplicative model for the restricted mean."""

from dataclasses import dataclass, replace

import numpy as np

from centerwise._cox.likelihood import Block, split_blocks
from centerwise._cox.newton import CoxFit, fit_likelihood
from centerwise._cox.risksets import RiskSets
from centerwise._cox.sharded import WithinShards
from centerwise._inference.bootstrap import RatioOfSums
from centerwise._inputs.design import Coding
from centerwise._inputs.followup import FollowUp
from centerwise._inputs.sample import Rows
from centerwise._inputs.status import Outcome
from centerwise._measures.rmst.spline import Spline
from centerwise._measures.shared.riskmodel import bounded, predictor
from centerwise._runtime.arrays import Flags, Floats, divide
from centerwise._runtime.shards import Shards


@dataclass(frozen=True)
class Weighted:
    """One shard's patients. Times are fractions of the horizon, and only `complete` ones have a weight."""

    event: Flags
    complete: Flags
    time: Floats
    weight: Floats

    @classmethod
    def build(cls, follow: FollowUp, outcome: Outcome, log_weight: Floats) -> "Weighted":
        event = outcome.happened(follow.status)
        complete = event | (follow.exit == follow.end)
        weight = np.exp(np.where(complete, log_weight, -np.inf))
        return cls(event, complete, follow.times[follow.exit] / follow.horizon, weight)


@dataclass(frozen=True)
class Columns:
    """One shard's covariates, and any of the spline beside them."""

    z: Floats
    more: Floats | None

    def of(self, rows: slice) -> Floats:
        return self.z[rows] if self.more is None else np.hstack((self.z[rows], self.more[rows]))


@dataclass(frozen=True)
class MeanModel:
    """Baselines are at the design's location. Plain arrays are by center."""

    rows: Shards[Rows]
    patients: Shards[Weighted]
    columns: Shards[Columns]
    factor: Shards[Floats]  # exp(β'z)
    fit: CoxFit
    origin: Floats  # the columns of a patient whose covariates are all 0
    total: Floats  # Σ weight × factor
    baseline: Floats
    factor_sums: Floats
    mean_factor: float

    def by_row(self, average: float) -> RatioOfSums:
        patients, factor, bounds = self.patients.only(), self.factor.only(), self.rows.only().bounds
        return RatioOfSums(patients.weight * patients.time, average * patients.weight * factor, bounds)


def fit_means(
    rows: Shards[Rows],
    patients: Shards[Weighted],
    coding: Coding,
    z: Shards[Floats],
    spline: Spline | None = None,
) -> MeanModel:
    """The estimating equation is a Cox score with one risk set for each center (the paper's section 2.5)."""
    columns = z.view(Columns, None if spline is None else spline.columns)
    origin = coding.origin if spline is None else np.append(coding.origin, spline.at_origin)
    fit = fit_likelihood(WithinShards(columns.view(_blocks, rows, patients), len(origin)))
    factor = columns.keep(_factor, fit.beta)
    total, times, sums = factor.by_center(_center_sums, rows, patients)
    mean = float(factor.total(np.sum) / rows.total(len))
    return MeanModel(
        rows, patients, columns, factor, fit, origin, total, divide(times, total, 0.0), sums, mean
    )


def _blocks(columns: Columns, rows: Rows, patients: Weighted) -> list[Block]:
    sets = RiskSets(np.arange(rows.count + 1), np.zeros(rows.count, dtype=np.int64), rows.center, None)
    blocks = split_blocks(
        columns.z, sets, patients.weight * patients.time, rows.bounds, weights=patients.weight
    )
    if columns.more is None:
        return blocks
    return [replace(block, more=columns.more[block.rows]) for block in blocks]


def _factor(columns: Columns, beta: Floats) -> Floats:
    p = columns.z.shape[1]
    eta = predictor(columns.z, beta[:p])
    if columns.more is not None:
        eta += predictor(columns.more, beta[p:])
    return np.exp(bounded(eta), out=eta)


def _center_sums(factor: Floats, rows: Rows, patients: Weighted) -> tuple[Floats, ...]:
    starts = rows.bounds[:-1]
    weighted = [np.add.reduceat(patients.weight * values, starts) for values in (factor, patients.time)]
    return *weighted, np.add.reduceat(factor, starts)
