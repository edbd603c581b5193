"""Several events for one patient. Patients' own rates differ, so counts vary more than Poisson ones."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from centerwise._cox.kernels import add_rows
from centerwise._cox.likelihood import Terms
from centerwise._cox.newton import CoxFit
from centerwise._cox.sharded import ShardedLikelihood
from centerwise._inference.tests import Dispersion
from centerwise._inputs.sample import Rows
from centerwise._runtime.arrays import Flags, Floats, divide, group_sum
from centerwise._runtime.shards import Shards


def has_recurrent_events(sample: Rows, event: Flags) -> bool:
    return sample.patient is not None and bool(np.bincount(sample.patient[event]).max(initial=0) > 1)


class Pairs(NamedTuple):
    """By center: pairs of events within a patient and across patients, and what is expected of them."""

    within: Floats
    within_expected: Floats
    across: Floats
    across_expected: Floats
    expected: Floats  # events


def count_pairs(sample: Rows, event: Flags, expected: Floats) -> Pairs:
    """`event` and `expected` are by row."""
    assert sample.patient is not None
    keys, member = np.unique(sample.center << 32 | sample.patient, return_inverse=True)
    center = keys >> 32
    o, e = group_sum(member, event * 1.0, len(keys)), group_sum(member, expected, len(keys))

    def by_center(values: Floats) -> Floats:
        return group_sum(center, values, sample.count)

    within, within_expected = by_center(o * (o - 1)), by_center(e**2)
    across, across_expected = by_center(o) ** 2 - by_center(o**2), by_center(e) ** 2 - within_expected
    return Pairs(within, within_expected, across, across_expected, by_center(e))


def dispersion(pairs: Pairs) -> Dispersion:
    """From pairs within a patient against pairs across patients, which center effects leave alone."""
    within, within_expected, across, across_expected, expected = pairs
    # A center with one patient at risk has no pairs across patients.
    paired = across_expected > 1e-9 * within_expected
    if across[paired].any():
        by_chance = across[paired] @ (within_expected[paired] / across_expected[paired])
        ratio = within[paired].sum() / by_chance
    else:  # so few events that the centers' own levels cannot be estimated
        ratio = divide(within.sum(), within_expected.sum(), 0.0)
    variance = max(0.0, float(ratio) - 1)
    return Dispersion(variance, 1 + variance * divide(within_expected, expected, 0.0))


def patient_scores(sample: Rows, blocks: Iterable[Terms], width: int) -> Floats:
    """Score residuals summed over each patient's rows."""
    assert sample.patient is not None
    total = np.zeros((sample.patients, width))
    for terms in blocks:
        residuals = terms.score_residuals()
        add_rows(sample.patient[terms.block.rows], np.ones(len(residuals)), residuals, total)
    return total


def clustered_covariance(rows: Shards[Rows], likelihood: ShardedLikelihood, fit: CoxFit) -> Floats:
    """The coefficients' covariance when a patient's events are not independent."""
    meat = rows.total(_squared_scores, likelihood.terms(fit.beta), len(fit.beta))
    return fit.covariance @ meat @ fit.covariance


def _squared_scores(sample: Rows, blocks: Iterable[Terms], width: int) -> Floats:
    scores = patient_scores(sample, blocks, width)
    return scores.T @ scores
