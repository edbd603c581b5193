"""From tests to flags, p-values, intervals and funnel limits."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from centerwise._inference.nulls import Null, fit_null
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
class Rule:
    level: float
    null: str
    multiplicity: str


@dataclass(frozen=True)
class Verdict:
    """What one test says of the centers that it covers. A rule only moves the critical values of z."""

    test: Test
    null: Null
    critical: float
    p_value: Floats
    high: Flags
    low: Flags

    def _bounds(self, size: Floats) -> tuple[Floats, Floats]:
        location, scale = self.null.at(size)
        return location - scale * self.critical, location + scale * self.critical

    def at_level(self, level: float) -> "Verdict":
        """For drawing limits at another level. The flags stay."""
        return replace(self, critical=critical_z(level))

    def interval(self) -> tuple[Floats, Floats]:
        low, high = self._bounds(self.test.size)
        return self.test.limit(high), self.test.limit(low)

    @property
    def smooth(self) -> bool:
        """Whether the funnel's limits are drawn as a line."""
        if self.test.joined:
            return True
        return self.test.smooth and (self.test.axis is self.test.size or not self.null.facts)

    def funnel(self) -> tuple[Floats, Floats, Floats]:
        """The axis, and the estimates beyond which a center is flagged low and high."""
        test = _along_axis(self.test, self.smooth and not self.test.joined)
        low, high = self._bounds(test.size)
        return test.axis, test.threshold(low), test.threshold(high)


def judge(test: Test, rule: Rule, assessed: Flags, least_size: float, null: Null | None = None) -> Verdict:
    """The null is fitted to these centers, unless one is given."""
    z = test.z()
    null = null or fit_null(rule.null, z[assessed], test.size[assessed], test.size[assessed] >= least_size)
    location, scale = null.at(test.size)
    z = (z - location) / scale
    p_value, level = two_sided(z), rule.level
    if rule.multiplicity != "none" and assessed.any():
        p_value[assessed] = adjust_p_values(p_value[assessed], rule.multiplicity)
        # Benjamini and Yekutieli's level: exactly the flagged centers' intervals then exclude 1.
        found = int(np.sum(p_value[assessed] < 1 - level)) if rule.multiplicity == "fdr" else 1
        level = 1 - (1 - level) * max(found, 1) / int(assessed.sum())
    critical = critical_z(level)
    return Verdict(test, null, critical, p_value, z > critical, z < -critical)


def adjust_p_values(p_value: Floats, multiplicity: str) -> Floats:
    if multiplicity == "bonferroni":
        return np.minimum(p_value * len(p_value), 1)
    # Benjamini and Hochberg's rule. SciPy has it, but importing scipy.stats takes a third of a small job.
    order = np.argsort(-p_value, kind="stable")
    adjusted = np.empty(len(p_value))
    adjusted[order] = np.minimum.accumulate(p_value[order] * len(p_value) / np.arange(len(p_value), 0, -1))
    return adjusted


def _along_axis(test: Test, smooth: bool) -> Test:
    """The centers in axis order, with points between them where the limits form a line."""
    test = test.take(np.argsort(test.axis, kind="stable")[: np.isfinite(test.axis).sum()])
    if not smooth or not len(test.axis):
        return test
    grid = np.union1d(test.axis, np.geomspace(test.axis[0], test.axis[-1], 120))
    at = np.log(test.axis)
    # Every field but the estimate is positive, and interpolating logs keeps 1/se on the grid too.
    names = [field.name for field in fields(test) if field.name != "estimate"]
    between = {name: np.exp(np.interp(np.log(grid), at, np.log(getattr(test, name)))) for name in names}
    return replace(test, estimate=np.ones(len(grid)), **between)
