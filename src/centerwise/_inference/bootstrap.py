"""Resample patients within centers, for rank intervals and reliability."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from centerwise._inputs.sample import Sample
from centerwise._runtime.arrays import Flags, Floats, Ints, distinct, divide, group_sum


class Statistic(Protocol):
    """Every center's estimate when row i counts weights[i] times. What all centers share stays fixed."""

    @property
    def traits(self) -> tuple[Floats | Ints, ...]:
        """Columns that tell apart the rows which matter to the estimate."""

    def __call__(self, weights: Floats) -> Floats: ...


@dataclass(frozen=True)
class RatioOfSums:
    top: Floats
    bottom: Floats
    bounds: Ints

    @property
    def traits(self) -> tuple[Floats, ...]:
        return self.top, self.bottom

    def __call__(self, weights: Floats) -> Floats:
        top, bottom = (np.add.reduceat(weights * part, self.bounds[:-1]) for part in self.traits)
        return divide(top, bottom)


@dataclass(frozen=True)
class WithinCenters:
    """One replicate of the chosen centers' estimates. Patients stand in an order that their data fix."""

    statistic: Statistic
    chosen: Flags
    estimate: Floats
    place: Ints  # each row's patient
    first: Ints  # for each patient, the center's first patient and its size
    size: Ints

    @classmethod
    def build(cls, sample: Sample, statistic: Statistic, chosen: Flags) -> "WithinCenters":
        # Sorting by the data, rounded past summation noise, frees the draws from row order and labels.
        center, patient = sample.center, np.arange(len(sample))
        if sample.patient is not None:
            pairs = distinct(keys := center << 32 | sample.patient)
            center, patient = pairs >> 32, np.searchsorted(pairs, keys)
        traits = [group_sum(patient, trait, len(center)) for trait in statistic.traits]
        totals = [group_sum(center, trait, sample.count).astype(np.float32) for trait in traits]
        center_order = np.lexsort((*totals, sample.sizes))
        rounded: list[Any] = [trait.astype(np.float32) for trait in traits]
        order = np.lexsort([*rounded, np.argsort(center_order)[center]])
        place = np.empty(len(order), dtype=np.int64)
        place[order] = np.arange(len(order))
        sizes = sample.sizes[center_order]
        first, size = np.repeat(np.cumsum(sizes) - sizes, sizes), np.repeat(sizes, sizes)
        return cls(statistic, chosen, statistic(np.ones(len(sample)))[chosen], place[patient], first, size)

    def estimates(self, rng: np.random.Generator) -> Floats:
        picks = self.first + (rng.random(len(self.size)) * self.size).astype(np.int64)
        drawn = self.statistic(np.bincount(picks, minlength=len(picks)).astype(float)[self.place])[
            self.chosen
        ]
        # A draw may hold nobody who was ever at risk.
        return np.where(np.isnan(drawn), self.estimate, drawn)

    def ranks(self, sign: int, rng: np.random.Generator) -> Floats:
        return midranks(sign * self.estimates(rng)).astype(np.float32)


def midranks(values: Floats) -> Floats:
    from scipy.stats import rankdata  # slow to import

    ranks: Floats = rankdata(values)
    return ranks


def reliability_parts(estimate: Floats, variance: Floats, sizes: Ints) -> tuple[float, float, float]:
    """The total and within-center variances of the estimates, and the typical size n′."""
    n, count = sizes * 1.0, len(sizes)
    typical = (n.sum() - n @ n / n.sum()) / (count - 1)
    total = n @ (estimate - n @ estimate / n.sum()) ** 2 / (typical * (count - 1))
    return float(total), float(divide((n - 1) @ variance, (n - 1).sum())), float(typical)
