"""Infinitesimal-jackknife standard errors of every center's SRR, with no patients × centers matrix.

Patient i's influence on center j, times that center's covered events, is a + b + g'D:
a, through the center's own baseline, is zero outside the center; b is through the standard population;
and D = I⁻¹U is the patient's influence on β.
"""

from collections.abc import Iterator

import numpy as np

from centerwise._cox import kernels
from centerwise._cox.gram import gram
from centerwise._cox.likelihood import Block, Terms
from centerwise._cox.newton import block_size
from centerwise._cox.risksets import range_sums, sum_rows
from centerwise._measures.shared.recurrence import patient_scores
from centerwise._measures.shared.riskmodel import RiskModel
from centerwise._measures.srr.estimate import Standardized
from centerwise._runtime.arrays import Flags, Floats, Ints, distinct, divide, group_sum, row_dots, sort_by
from centerwise._runtime.jit import kernel
from centerwise._runtime.messages import track
from centerwise._runtime.threads import chunks, gather, stream


def standard_errors(model: RiskModel, parts: Standardized, full: bool) -> Floats:
    weight = model.s0[parts.own_slot] / parts.own_s0
    compensator = model.risk * model.strata.integrate(weight * parts.own_jumps)
    own = np.append(weight, 0.0)[model.strata.last] * parts.event - compensator
    squares = _squares if model.follow.entry is None else _squares_by_patient
    total = squares(model, parts, own)
    if full and model.fit.kept.any():
        total += _through_coefficients(model, parts, own, compensator)
    return divide(np.sqrt(np.maximum(total, 0)), parts.covered)


def _squares(model: RiskModel, parts: Standardized, own: Floats) -> Floats:
    """Σ(a + b)² for right-censored data, from the population's tail sums at each center's event times."""
    population, strata, risk, count = model.population, model.strata, model.risk, model.sample.count
    jumps, center = parts.own_jumps, strata.slot_stratum
    hazard = strata.cumulative(jumps)
    risk_squared, dying = population.at_risk(risk**2), np.append(population.at_risk(risk * parts.event), 0.0)
    after = np.zeros(count)
    after[parts.spans[:, 0]] = dying[parts.spans[:, 2] + 1]
    by_slot = (2 * hazard[:-1] - jumps) * risk_squared[parts.own_slot]
    by_slot -= 2 * parts.ratio[center] * (dying[parts.own_slot] - after[center])
    b = risk * hazard[strata.last] - parts.ratio[model.sample.center] * parts.event
    within = np.add.reduceat(own * (own + 2 * b), model.sample.bounds[:-1])
    return within + group_sum(center, jumps * by_slot, count) + parts.ratio**2 * parts.covered


def _squares_by_patient(model: RiskModel, parts: Standardized, own: Floats) -> Floats:
    """Σ(a + b)² with late entry or several rows each: one pass over the rows for each tile of centers."""
    sample, population, strata = model.sample, model.population, model.strata
    patient = np.arange(len(sample)) if sample.patient is None else sample.patient
    order = sort_by(patient, sample.patients)
    assert population.first is not None
    ends = np.append(np.diff(patient[order]) != 0, True)
    first, stop = np.where(population.last < 0, 0, population.first)[order], population.last[order] + 1
    risk, event, center, own = model.risk[order], parts.event[order], sample.center[order], own[order]

    def tile(centers: slice) -> Floats:
        shape = (population.slots + 1, centers.stop - centers.start)
        hazard, covered, out = np.zeros(shape), np.zeros(shape), np.zeros(shape[1])
        slots = slice(strata.bounds[centers.start], strata.bounds[centers.stop])
        hazard[parts.own_slot[slots] + 1, strata.slot_stratum[slots] - centers.start] = parts.own_jumps[slots]
        kernels.running_sums(hazard, np.array([0, shape[0]]), False)
        for j, low, high in parts.spans[
            slice(*np.searchsorted(parts.spans[:, 0], [centers.start, centers.stop]))
        ]:
            covered[low + 1 : high + 2, j - centers.start] = parts.ratio[j]
        _add_squares(hazard, covered, first, stop, risk, event, center - centers.start, own, ends, out)
        return out

    tiles = chunks(sample.count, int(np.clip(4e6 / (population.slots + 1), 8, 64)))
    squares = stream(tile, tiles, len(sample) * sample.count)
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


def _through_coefficients(model: RiskModel, parts: Standardized, own: Floats, compensator: Floats) -> Floats:
    """2 g'Σ(a + b)D + g'(ΣDD')g."""
    sample, population, risk = model.sample, model.population, model.risk
    p = len(model.fit.beta)
    by_patient = None if sample.patient is None else patient_scores(sample, model.blocks, model.fit.beta)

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

    # Events are summed only between the times at which some center's cover begins or ends.
    center, first, last = parts.spans.T
    edges = distinct(np.concatenate(([0], first, last + 1)))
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

    def over_own_events(table: Floats) -> Floats:
        out = np.zeros((sample.count, p))
        kernels.add_picked(
            model.strata.slot_stratum, parts.own_slot, parts.own_jumps, population.close_table(table), out
        )
        return out

    means, sums = gather(over_own_events, [s1, at_risk], model.strata.slots * p)
    covered = range_sums(dying, np.searchsorted(edges, first), np.searchsorted(edges, last + 1) - 1)
    cross += sums - sum_rows(np.ascontiguousarray(center), parts.ratio[center], covered, sample.count)
    direction = (gradient + means) @ model.fit.covariance
    return row_dots(direction, 2 * cross + direction @ meat)
