"""Infinitesimal-jackknife standard errors of every center's SRR, with no patients × centers matrix.

Patient i's influence on center j, times that center's covered events, is a + b + g'D:
a, through the center's own baseline, is zero outside the center; b is through the standard population;
and D = I⁻¹U is the patient's influence on β.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from centerwise._cox import kernels
from centerwise._cox.gram import gram
from centerwise._cox.likelihood import Block, Terms
from centerwise._cox.newton import block_size
from centerwise._cox.risksets import range_sums, sum_rows
from centerwise._measures.shared.population import PopulationModel
from centerwise._measures.shared.recurrence import patient_scores
from centerwise._measures.shared.riskmodel import RiskModel
from centerwise._measures.srr.estimate import Standardized
from centerwise._runtime.arrays import Flags, Floats, Ints, distinct, group_sum, row_dots, sort_by
from centerwise._runtime.jit import kernel
from centerwise._runtime.messages import track
from centerwise._runtime.shards import Shards, end_to_end
from centerwise._runtime.threads import chunks, gather, stream


class _Own(NamedTuple):
    """By row: the influence a, and the part of it that is expected."""

    influence: Floats
    compensator: Floats


class _Curves(NamedTuple):
    """Every center's own hazard, by slot of the stratified risk sets. Centers have the cohort's numbers."""

    center: Ints
    slot: Ints  # the population's
    jumps: Floats
    ratio: Floats
    spans: Ints


class _Sums(NamedTuple):
    """Over all rows. The first two are by the population's slots."""

    s1: Floats
    at_risk: Floats  # Σ risk × U
    dying: Floats  # Σ U of the events, between edges
    meat: Floats  # Σ UU'


@dataclass(frozen=True)
class _Scores:
    sums: _Sums
    cross: Floats  # by center: Σ aU
    gradient: Floats  # by center: g, through its own baseline


def squared_influences(
    fitted: PopulationModel, parts: Shards[Standardized], late_entry: bool, full: bool
) -> Floats:
    """For each center, the sum over all patients."""
    models = fitted.models
    own = models.view(_own, parts)
    if late_entry:
        curves = models.keep(_curves, parts).joined(end_to_end)
        total = models.total(_squares_by_patient, parts, own, curves)
    else:
        total = models.by_center(_squares, parts, own, models.summed(_tail_sums, parts))
    if full and fitted.fit.kept.any():
        # Events are summed only between the times at which some center's cover begins or ends.
        edges = distinct(np.concatenate(parts.map(_edges)))
        scores = fitted.models_with_design.keep(_scores, parts, own, edges)
        sums = scores.summed(attrgetter("sums"))
        total += models.by_center(_through_coefficients, parts, scores, sums, edges)
    return total


def _own(model: RiskModel, parts: Standardized) -> _Own:
    weight = model.s0[parts.own_slot] / parts.own_s0
    compensator = model.risk * model.strata.integrate(weight * parts.own_jumps)
    return _Own(np.append(weight, 0.0)[model.strata.last] * parts.event - compensator, compensator)


def _tail_sums(model: RiskModel, parts: Standardized) -> tuple[Floats, Floats]:
    return model.population.at_risk(model.risk**2), model.population.at_risk(model.risk * parts.event)


def _squares(model: RiskModel, parts: Standardized, terms: _Own, tails: tuple[Floats, Floats]) -> Floats:
    """Σ(a + b)² for right-censored data, from the population's tail sums at each center's event times."""
    strata, risk, count, own = model.strata, model.risk, model.sample.count, terms.influence
    jumps, center = parts.own_jumps, strata.slot_stratum
    hazard = strata.cumulative(jumps)
    risk_squared, dying = tails[0], np.append(tails[1], 0.0)
    after = np.zeros(count)
    after[parts.spans[:, 0]] = dying[parts.spans[:, 2] + 1]
    by_slot = (2 * hazard[:-1] - jumps) * risk_squared[parts.own_slot]
    by_slot -= 2 * parts.ratio[center] * (dying[parts.own_slot] - after[center])
    b = risk * hazard[strata.last] - parts.ratio[model.sample.center] * parts.event
    within = np.add.reduceat(own * (own + 2 * b), model.sample.bounds[:-1])
    return within + group_sum(center, jumps * by_slot, count) + parts.ratio**2 * parts.covered


def _curves(model: RiskModel, parts: Standardized) -> _Curves:
    first = model.sample.first
    spans = parts.spans + np.array([first, 0, 0])
    return _Curves(model.strata.slot_stratum + first, parts.own_slot, parts.own_jumps, parts.ratio, spans)


def _squares_by_patient(model: RiskModel, parts: Standardized, terms: _Own, curves: _Curves) -> Floats:
    """Σ(a + b)² with late entry or several rows each: one pass over the rows for each tile of centers."""
    sample, population, count = model.sample, model.population, len(curves.ratio)
    patient = np.arange(len(sample)) if sample.patient is None else sample.patient
    order = sort_by(patient, sample.patients)
    assert population.first is not None
    ends = np.append(np.diff(patient[order]) != 0, True)
    first, stop = np.where(population.last < 0, 0, population.first)[order], population.last[order] + 1
    risk, event, own = model.risk[order], parts.event[order], terms.influence[order]
    center = sample.center[order] + sample.first

    def tile(centers: slice) -> Floats:
        shape = (population.slots + 1, centers.stop - centers.start)
        hazard, covered, out = np.zeros(shape), np.zeros(shape), np.zeros(shape[1])
        slots = slice(*np.searchsorted(curves.center, [centers.start, centers.stop]))
        hazard[curves.slot[slots] + 1, curves.center[slots] - centers.start] = curves.jumps[slots]
        kernels.running_sums(hazard, np.array([0, shape[0]]), False)
        for j, low, high in curves.spans[
            slice(*np.searchsorted(curves.spans[:, 0], [centers.start, centers.stop]))
        ]:
            covered[low + 1 : high + 2, j - centers.start] = curves.ratio[j]
        _add_squares(hazard, covered, first, stop, risk, event, center - centers.start, own, ends, out)
        return out

    tiles = chunks(count, int(np.clip(4e6 / (population.slots + 1), 8, 64)))
    squares = stream(tile, tiles, len(sample) * count)
    return np.concatenate(list(track(squares, "SRR standard errors", len(tiles))))


@kernel
def _add_squares(
    hazard: Floats, covered: Floats, first: Ints, stop: Ints, risk: Floats, event: Flags, center: Ints,
    own: Floats, ends: Flags, out: Floats,
) -> None:  # fmt: skip
    """Rows are sorted by patient, and `ends` marks each one's last. The tables are (slots + 1, tile)."""
    width = len(out)
    influence = np.zeros(width)
    for i in range(len(risk)):
        low, high, e = first[i], stop[i], risk[i]
        for j in range(width):
            influence[j] += e * (hazard[high, j] - hazard[low, j])
        if event[i]:
            for j in range(width):
                influence[j] -= covered[high, j]
        if 0 <= center[i] < width:
            influence[center[i]] += own[i]
        if ends[i]:
            for j in range(width):
                out[j] += influence[j] ** 2
                influence[j] = 0.0


def _edges(parts: Standardized) -> Ints:
    return distinct(np.concatenate(([0], parts.spans[:, 1], parts.spans[:, 2] + 1)))


def _scores(model: RiskModel, parts: Standardized, terms: _Own, edges: Ints) -> _Scores:
    """The one pass over the design."""
    sample, population, risk = model.sample, model.population, model.risk
    p, (own, compensator), by_patient = len(model.fit.beta), terms, None
    if sample.patient is not None:
        by_patient = patient_scores(sample, (Terms(block, model.fit.beta) for block in model.blocks), p)

    def one(block: Block) -> tuple[Floats, Floats, Floats, Floats]:
        if by_patient is None or sample.patient is None:
            scores = Terms(block, model.fit.beta).score_residuals()
        else:
            scores = by_patient[sample.patient[block.rows]]
        center, count = sample.center[block.rows] - block.strata.start, len(block.row_bounds) - 1
        own_scores = sum_rows(center, own[block.rows], scores, count)
        return (
            scores,
            gram(np.ones(len(scores)), scores),
            own_scores,
            sum_rows(center, compensator[block.rows], block.z, count),
        )

    piece = (np.searchsorted(edges, np.arange(population.slots), side="right") - 1)[population.last]
    dying, meat = np.zeros((len(edges), p)), np.zeros((p, p))
    cross, gradient = np.zeros((sample.count, p)), np.zeros((sample.count, p))
    s1, at_risk = population.open_table(p), population.open_table(p)
    results: Iterator[tuple[Floats, ...]] = stream(one, model.blocks, block_size(model.blocks))
    for block, (scores, square, own_scores, own_means) in zip(
        model.blocks, track(results, "SRR standard errors", len(model.blocks)), strict=True
    ):
        rows = block.rows
        population.add(s1, rows, risk[rows], block.z)
        population.add(at_risk, rows, risk[rows], scores)
        kernels.add_rows(np.where(parts.event[rows], piece[rows], -1), np.ones(len(scores)), scores, dying)
        meat += square
        cross[block.strata], gradient[block.strata] = own_scores, -own_means
    if by_patient is not None:
        meat = by_patient.T @ by_patient
    s1, at_risk = gather(population.close_table, [s1, at_risk], s1.size)
    return _Scores(_Sums(s1, at_risk, dying, meat), cross, gradient)


def _through_coefficients(
    model: RiskModel, parts: Standardized, scores: _Scores, sums: _Sums, edges: Ints
) -> Floats:
    """2 g'Σ(a + b)D + g'(ΣDD')g."""
    count, p = scores.cross.shape

    def over_own_events(table: Floats) -> Floats:
        out = np.zeros((count, p))
        kernels.add_picked(model.strata.slot_stratum, parts.own_slot, parts.own_jumps, table, out)
        return out

    means, of_scores = gather(over_own_events, [sums.s1, sums.at_risk], model.strata.slots * p)
    center, first, last = parts.spans.T
    covered = range_sums(sums.dying, np.searchsorted(edges, first), np.searchsorted(edges, last + 1) - 1)
    cross = scores.cross + (
        of_scores - sum_rows(np.ascontiguousarray(center), parts.ratio[center], covered, count)
    )
    direction = (scores.gradient + means) @ model.fit.covariance
    return row_dots(direction, 2 * cross + direction @ sums.meat)
