"""Intervals and tests from a weighted mixture of distributions, one for each node of an integral."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from centerwise._inference.tests import z_from_tails
from centerwise._runtime.arrays import Floats, Ints

_SMALLEST_TAIL = 1e-300


@dataclass(frozen=True)
class Components(ABC):
    """A distribution for each (node, quantity)."""

    mean: Floats
    sd: Floats

    @abstractmethod
    def tail(self, x: Floats, which: Ints, side: int) -> Floats:
        """At each node, the chance that the quantities `which` lie below x (side -1) or above it (+1)."""


class Normals(Components):
    def tail(self, x: Floats, which: Ints, side: int) -> Floats:
        chance: Floats = special.ndtr(side * (self.mean[:, which] - x) / self.sd[:, which])
        return chance


@dataclass(frozen=True)
class LogGammas(Components):
    """log_scale + power × log Gamma(shape)."""

    shape: Floats
    power: Floats
    log_scale: Floats

    def tail(self, x: Floats, which: Ints, side: int) -> Floats:
        at = np.exp(np.minimum((x - self.log_scale[:, which]) / self.power[which], 700))
        chance: Floats = (special.gammainc if side < 0 else special.gammaincc)(self.shape[:, which], at)
        return chance


class Summary(NamedTuple):
    """z is the normal quantile of the probability above 0."""

    sd: Floats
    lower: Floats
    upper: Floats
    z: Floats


def summarise(parts: Components, weights: Floats, estimate: Floats, critical: float) -> Summary:
    """The mixture's equal-tailed interval and its test at 0, each in the shape of `estimate`."""
    every = np.arange(estimate.size)
    mean = weights @ parts.mean
    sd = np.sqrt(weights @ (parts.sd**2 + (parts.mean - mean) ** 2))
    below, above = (weights @ parts.tail(np.zeros(len(every)), every, side) for side in (-1, 1))
    z = z_from_tails(below, above)
    limits = []
    for side in (-1, 1):
        limit = _limit(parts, weights, mean, sd, side, critical)
        excludes_zero = side * z < -critical
        # The search stops a rounding error from the root, which must not be on the other side of 0.
        limit = np.where(excludes_zero, -side, side) * np.maximum(np.abs(limit), 1e-12)
        # The estimate takes the covariance as known. It can lie outside, and the interval then reaches to it.
        outside = side * (estimate.ravel() - limit) > 0
        same_verdict = ~excludes_zero | (side * estimate.ravel() < 0)
        limits.append(np.where(outside & same_verdict, estimate.ravel(), limit))
    return Summary(*(values.reshape(estimate.shape) for values in (sd, *limits, z)))


def _limit(
    parts: Components, weights: Floats, mean: Floats, sd: Floats, side: int, critical: float
) -> Floats:
    from scipy.optimize import elementwise

    def beyond(distance: Floats, which: Ints) -> Floats:
        # On the normal scale this is nearly a line, so few steps find its root.
        tail = weights @ parts.tail(mean[which] + side * distance * sd[which], which, side)
        gap: Floats = -special.ndtri(np.clip(tail, _SMALLEST_TAIL, 1 - 1e-16)) - critical
        return gap

    # By Cantelli's inequality any distribution's quantile lies between these, in standard deviations.
    bracket = -1.01, 1.01 / np.sqrt(special.ndtr(-critical))
    tolerances = {"xatol": 1e-7, "fatol": 1e-7}
    found = elementwise.find_root(beyond, bracket, args=(np.arange(len(mean)),), tolerances=tolerances)
    limit: Floats = mean + side * found.x * sd
    return limit
