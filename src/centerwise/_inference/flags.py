"""From tests to flags, p-values, intervals and funnel limits."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from centerwise._inference.tests import Test
from centerwise._runtime.arrays import Flags, Floats

WORSE, BETTER, AS_EXPECTED, NOT_ASSESSED = "worse", "better", "as expected", "not assessed"


def critical_z(level: float) -> float:
    return float(-special.ndtri((1 - level) / 2))


def two_sided(z: Floats) -> Floats:
    result: Floats = 2 * special.ndtr(-np.abs(z))
    return result


def flag_labels(high: Flags, low: Flags, assessed: Flags, high_is_better: bool | Flags) -> NDArray[Any]:
    flagged = np.where(high == high_is_better, BETTER, WORSE)
    return np.where(assessed, np.where(high | low, flagged, AS_EXPECTED), NOT_ASSESSED).astype(object)


@dataclass(frozen=True)
class Verdict:
    """What one test says of the centers that it covers."""

    test: Test
    critical: float
    p_value: Floats
    high: Flags
    low: Flags

    def interval(self) -> tuple[Floats, Floats]:
        z = np.full(len(self.p_value), self.critical)
        return self.test.limit(z), self.test.limit(-z)

    def funnel(self) -> tuple[Floats, Floats, Floats]:
        """The axis, and the estimates beyond which a center is flagged low and high."""
        test = _along_axis(self.test)
        z = np.full(len(test.size), self.critical)
        return test.axis, test.threshold(-z), test.threshold(z)


def judge(test: Test, level: float) -> Verdict:
    z, critical = test.z(), critical_z(level)
    return Verdict(test, critical, two_sided(z), z > critical, z < -critical)


def _along_axis(test: Test) -> Test:
    """The centers in axis order, with points between them where the limits form a line."""
    test = test.take(np.argsort(test.axis, kind="stable")[: np.isfinite(test.axis).sum()])
    if not test.smooth or not len(test.axis):
        return test
    grid = np.union1d(test.axis, np.geomspace(test.axis[0], test.axis[-1], 120))
    at = np.log(test.axis)
    # Every field but the estimate is positive, and interpolating logs keeps 1/se on the grid too.
    names = [field.name for field in fields(test) if field.name != "estimate"]
    between = {name: np.exp(np.interp(np.log(grid), at, np.log(getattr(test, name)))) for name in names}
    return replace(test, estimate=np.ones(len(grid)), **between)
