"""Several events for one patient. Patients' own rates differ, so counts vary more than Poisson ones."""

import numpy as np

from centerwise._cox.kernels import add_rows
from centerwise._cox.likelihood import Block, Terms
from centerwise._cox.newton import CoxFit
from centerwise._inference.tests import Dispersion
from centerwise._inputs.sample import Sample
from centerwise._runtime.arrays import Flags, Floats, divide, group_sum


def has_recurrent_events(sample: Sample, event: Flags) -> bool:
    return sample.patient is not None and bool(np.bincount(sample.patient[event]).max(initial=0) > 1)


def dispersion(sample: Sample, event: Flags, expected: Floats) -> Dispersion:
    """From pairs of events within a patient against pairs across patients, which center effects leave alone.

    `event` and `expected` are by row.
    """
    assert sample.patient is not None
    keys, member = np.unique(sample.center << 32 | sample.patient, return_inverse=True)
    center = keys >> 32
    o, e = group_sum(member, event * 1.0, len(keys)), group_sum(member, expected, len(keys))

    def by_center(values: Floats) -> Floats:
        return group_sum(center, values, sample.count)

    within, within_expected = by_center(o * (o - 1)), by_center(e**2)
    across, across_expected = by_center(o) ** 2 - by_center(o**2), by_center(e) ** 2 - within_expected
    # A center with one patient at risk has no pairs across patients.
    paired = across_expected > 1e-9 * within_expected
    if across[paired].any():
        by_chance = across[paired] @ (within_expected[paired] / across_expected[paired])
        ratio = within[paired].sum() / by_chance
    else:  # so few events that the centers' own levels cannot be estimated
        ratio = divide(within.sum(), within_expected.sum(), 0.0)
    variance = max(0.0, float(ratio) - 1)
    return Dispersion(variance, 1 + variance * divide(within_expected, by_center(e), 0.0))


def patient_scores(sample: Sample, blocks: list[Block], beta: Floats) -> Floats:
    """Score residuals summed over each patient's rows."""
    assert sample.patient is not None
    total = np.zeros((sample.patients, len(beta)))
    for block in blocks:
        residuals = Terms(block, beta).score_residuals()
        add_rows(sample.patient[block.rows], np.ones(len(residuals)), residuals, total)
    return total


def clustered_covariance(sample: Sample, blocks: list[Block], fit: CoxFit) -> Floats:
    """The coefficients' covariance when a patient's events are not independent."""
    scores = patient_scores(sample, blocks, fit.beta)
    return fit.covariance @ (scores.T @ scores) @ fit.covariance
