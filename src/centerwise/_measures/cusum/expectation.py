"""Weights on the reference: the events that the population would show at a center's rate of removal."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from centerwise._cox.likelihood import Block, split_blocks
from centerwise._cox.newton import fit_cox
from centerwise._cox.risksets import RiskSets
from centerwise._inputs.design import Design
from centerwise._inputs.sample import Sample
from centerwise._measures.cusum import grid, models
from centerwise._measures.cusum.charts import Patients
from centerwise._measures.cusum.reference import Model, ModelsByRate
from centerwise._measures.cusum.removal import Removal
from centerwise._measures.cusum.weights import WeightedRiskSets, Weights
from centerwise._measures.shared.riskmodel import bounded, predictor, warn_of_outliers
from centerwise._measures.shared.study import Study
from centerwise._runtime.arrays import Floats, Ints
from centerwise._runtime.jit import kernel
from centerwise._runtime.messages import track

DEFAULT_CAP = 50.0
# Newton's last step leaves about the square of this, far below the error of interpolation.
_GRID_TOLERANCE = 1e-2


@dataclass(frozen=True)
class Population:
    """All patients, weighted as if every center removed them at one rate."""

    sample: Sample
    course: models.Course
    weights: Weights  # exp((ρₖ − ρ)H) for a patient of center k
    influence: Floats  # a constant for each center, by patient

    @classmethod
    def at(cls, rate: float, sample: Sample, removal: Removal, cap: float) -> "Population":
        rates = removal.saved_rates
        # Faster centers have wild weights, so they count for less. The slowest quarter always count in
        # full, or a lone slow center would be its own standard and could never signal.
        of_centers = float(np.quantile(rates, 0.25))
        of_patients = float(np.quantile(rates[sample.center], 0.25))
        influence = np.minimum(1, max(rate, of_centers, of_patients) / rates) ** 2
        weights = removal.shared.times(rates[sample.center] - rate)._replace(cap=cap)
        return cls(sample, removal.course, weights, influence[sample.center])

    def events(self) -> Floats:
        return self.course.died * self.influence * self.weights.final(self.course.last)

    def blocks(self, design: Design, events: Floats, offset: Floats | None = None) -> list[Block]:
        sample = self.sample
        sets = RiskSets.build(self.course.last, self.course.died, None, sample.center, sample.count)
        sets = WeightedRiskSets.over(sets, sample.center, self.weights, stabilised=False)
        return split_blocks(design.z, sets, events, sample.bounds, weights=self.influence, offset=offset)

    def baseline(self, events: Floats, eta: Floats) -> Floats:
        sets = RiskSets.build(self.course.last, self.course.died)
        sets = WeightedRiskSets.over(sets, np.zeros_like(self.sample.center), self.weights, stabilised=False)
        return models.breslow(sets, events, self.influence * np.exp(eta), self.course.steps)


def fit_by_rate(study: Study, design: Design, removal: Removal, cap: float) -> tuple[Model, ModelsByRate]:
    """The model at the average rate, which is the one reported, and those at every rate of the grid."""
    sample = study.sample
    population = Population.at(1.0, sample, removal, cap)
    events = population.events()
    blocks = population.blocks(design, events)
    fit = fit_cox(blocks, pinned=design.coding.pinned)
    study.record_fit("risk model", fit, design.coding.names)
    eta = bounded(predictor(design.z, fit.beta))
    warn_of_outliers(sample, eta, fit)
    covariance = models.robust_covariance(blocks, fit)
    average = models.fitted_model(design.coding, fit, covariance, ["all"], population.baseline(events, eta))

    rates, betas, hazards = grid.doublings(removal.saved_rates), [], []
    for rate in track(rates, "CUSUM reference at each rate of removal", len(rates)):
        if rate == 1:
            betas.append(average.beta)
            hazards.append(average.hazard[0])
            continue
        population = Population.at(rate, sample, removal, cap)
        events = population.events()
        # The offset starts the search from the average rate's coefficients, which are close.
        unmoved = dict.fromkeys(design.coding.pinned, 0.0)
        change = fit_cox(population.blocks(design, events, offset=eta), _GRID_TOLERANCE, unmoved)
        beta = fit.beta + change.beta
        betas.append(beta)
        hazards.append(population.baseline(events, bounded(predictor(design.z, beta)))[0])
    return average, ModelsByRate(rates, np.array(betas), np.array(hazards))


class Expectation(NamedTuple):
    """At rates[g], patient i expects risk[g, i] × hazard[g, x] events in follow-up step x."""

    rates: Floats
    risk: Floats
    hazard: Floats

    @classmethod
    def under(cls, by_rate: ModelsByRate, design: Design) -> "Expectation":
        risk = np.array([np.exp(bounded(predictor(design.z, beta))) for beta in by_rate.beta])
        return cls(by_rate.rates, risk, by_rate.hazard)

    def increments(self, patients: Patients, rows: Ints, rate: Floats) -> tuple[Floats, Floats]:
        """As `Patients.increments`, for a center with this rate of removal at each step."""
        table, totals = np.zeros((3, patients.steps)), np.zeros(3)
        below, beyond = grid.place(self.rates, rate)
        _add_increments(self, patients, rows, below, beyond, table, totals)
        return table, totals


@kernel
def _add_increments(
    expectation: Expectation, patients: Patients, rows: Ints, below: Ints, beyond: Floats, table: Floats,
    totals: Floats,
) -> None:  # fmt: skip
    risk, hazard = expectation.risk, expectation.hazard
    for i in rows:
        entry, last, expected = patients.entry[i], patients.last[i], 0.0
        for x in range(max(0, -entry), min(last + 1, patients.steps - entry)):
            c = entry + x
            g = below[c]
            step = (1 - beyond[c]) * risk[g, i] * hazard[g, x] + beyond[c] * risk[g + 1, i] * hazard[g + 1, x]
            table[1, c] += step
            expected += step
        observed = 0.0
        if patients.died[i] and 0 <= entry + last < patients.steps:
            observed = 1.0
            table[0, entry + last] += 1
        totals[0] += observed
        totals[1] += (observed - expected) ** 2
