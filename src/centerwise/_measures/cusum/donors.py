"""The patients from whom pseudo-centers are drawn, as they would be at a given rate of removal."""

from dataclasses import dataclass

import numpy as np

from centerwise._measures.cusum.charts import Patients
from centerwise._measures.cusum.expectation import Expectation
from centerwise._measures.cusum.removal import Removal
from centerwise._runtime.arrays import Floats, divide

# No record is drawn more than about this many times as often as it would be by plain chance.
_LARGEST_CHANCE = 50.0


@dataclass(frozen=True)
class Donors:
    """Patients as a pseudo-center would chart them, and each one's chance to be drawn (None: all equal)."""

    patients: Patients
    chance: Floats | None = None


class Likelihoods:
    """How likely each patient's record is at one rate of removal, against the centers' own mix of rates.

    A record with exposure H has a likelihood in proportion to ρ exp(−ρH) if it ends in removal, and to
    exp(−ρH) if not. Drawing by the ratio gives the records of a center with rate ρ. Unlike removing slower
    centers' patients further, this serves the slowest centers too, and no center is its own only donor.
    """

    def __init__(self, removal: Removal) -> None:
        self.removed, self.exposure = removal.course.removed, removal.exposure
        # Centers of nearly one rate are taken together, so that the work does not grow with their number.
        log_rates, group = np.unique(np.round(np.log(removal.saved_rates), 1), return_inverse=True)
        shares = np.bincount(group, np.diff(removal.bounds)) / removal.bounds[-1]
        self.log_mix = np.full(len(self.exposure), -np.inf)
        for log_rate, share in zip(log_rates, shares, strict=True):
            self.log_mix = np.logaddexp(self.log_mix, np.log(share) + self._log_likelihood(np.exp(log_rate)))

    def _log_likelihood(self, rate: float) -> Floats:
        result: Floats = self.removed * np.log(rate) - rate * self.exposure
        return result

    def chance(self, rate: float) -> Floats:
        log_ratio = self._log_likelihood(rate) - self.log_mix
        ratio: Floats = np.exp(np.clip(log_ratio, -100, np.log(_LARGEST_CHANCE)))
        return ratio / float(ratio.sum())


def for_center_weights(patients: Patients, removal: Removal, rates: Floats) -> list[Donors]:
    """Donors at each rate, with the weights that the removal model would give a center of that rate."""
    likelihoods, follow = Likelihoods(removal), _weights_follow_rates(patients, removal)
    pools = []
    for rate in rates:
        weights = patients.weights
        if follow:
            weights = removal.shared._replace(hazard=rate * removal.shared.hazard, cap=weights.cap)
        pools.append(Donors(patients._replace(weights=weights), likelihoods.chance(rate)))
    return pools


def _weights_follow_rates(patients: Patients, removal: Removal) -> bool:
    """Whether the hazards behind the weights are nearer to each center's own rate than to the average."""
    assumed = removal.by_center(patients.weights.accumulated(removal.course.last_removable))
    shared = removal.by_center(removal.exposure)
    to_own = divide((assumed - removal.saved_rates * shared) ** 2, shared, 0.0).sum()
    to_average = divide((assumed - shared) ** 2, shared, 0.0).sum()
    return bool(to_own < to_average)


def for_reference_weights(
    patients: Patients, removal: Removal, expectation: Expectation, points: list[int]
) -> list[Donors]:
    """Donors at some points of the expectation's grid, each against the model of that rate."""
    likelihoods = Likelihoods(removal)
    return [
        balanced(
            patients._replace(risk=expectation.risk[g], hazard=expectation.hazard[g]),
            likelihoods.chance(expectation.rates[g]),
        )
        for g in points
    ]


def balanced(patients: Patients, chance: Floats | None = None) -> Donors:
    """Unweighted donors who expect just the events that they have. A chance excess would move the limits."""
    expected = patients.risk * np.cumsum(patients.hazard)[patients.last]
    ratio = np.average(patients.died, weights=chance) / np.average(expected, weights=chance)
    return Donors(patients._replace(hazard=ratio * patients.hazard), chance)
