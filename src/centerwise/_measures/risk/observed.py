"""What each center's own follow-up shows: its Aalen–Johansen risk, and how its patients were censored."""

from dataclasses import dataclass

import numpy as np

from centerwise._runtime.arrays import Flags, Floats, Ints, divide, group_bounds, run_starts
from centerwise._runtime.jit import kernel


@dataclass(frozen=True)
class OwnCurves:
    """For a block of whole centers, with a slot at each time when one of a center's patients leaves.

    Attributes:
        censoring: The drop of the center's reverse Kaplan–Meier curve at the slot.
        open_ended: By center, whether its last patient was censored, so that its later risk is unknown.
    """

    center: Ints
    time: Ints
    bounds: Ints
    risk: Floats
    variance: Floats
    censoring: Floats
    open_ended: Flags

    @classmethod
    def build(cls, bounds: Ints, exit: Ints, event: Flags, censored: Flags) -> "OwnCurves":
        """Rows are sorted by center, then exit. Those that are neither kind had a competing event."""
        opens = run_starts(exit)
        opens[bounds[:-1]] = True
        first = np.flatnonzero(opens)
        center = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))[first]
        slots, at_risk = group_bounds(center, len(bounds) - 1), bounds[center + 1] - first
        events, lost = (np.add.reduceat(rows, first, dtype=np.int64) for rows in (event, censored))
        any_events = np.diff(first, append=len(exit)) - lost
        risk, variance, censoring = np.empty((3, len(first)))
        _product_limits(slots, at_risk, events, any_events, lost, risk, variance, censoring)
        return cls(center, exit[first], slots, risk, variance, censoring, lost[slots[1:] - 1] > 0)

    def at(self, codes: Ints) -> tuple[Floats, Floats]:
        """The risk and its variance, (centers, codes). The last value is carried forward."""
        centers = np.arange(len(self.bounds) - 1)[:, None]
        slot = np.searchsorted(self.center << 32 | self.time, (centers << 32) + codes, side="right") - 1
        begun = slot >= self.bounds[:-1, None]
        return np.where(begun, self.risk[slot], 0.0), np.where(begun, self.variance[slot], 0.0)

    def unknown_at(self, codes: Ints) -> Flags:
        """(centers, codes): past the censoring of the center's last patient."""
        return self.open_ended[:, None] & (self.time[self.bounds[1:] - 1, None] < codes)


def log_log_interval(risk: Floats, variance: Floats, critical: float) -> tuple[Floats, Floats]:
    """Symmetric in log(−log(1 − risk)), as for a Kaplan–Meier curve. There is none at a risk of 0 or 1."""
    hazard = -np.log1p(-np.where((risk > 0) & (risk < 1 - 1e-12), risk, np.nan))
    factor = np.exp(np.minimum(critical * divide(np.sqrt(variance), (1 - risk) * hazard), 100))
    return -np.expm1(-hazard / factor), -np.expm1(-hazard * factor)


@kernel
def _product_limits(
    slots: Ints, at_risk: Ints, events: Ints, any_events: Ints, lost: Ints,
    risk: Floats, variance: Floats, censoring: Floats,
) -> None:  # fmt: skip
    """The delta method's variance, carried along with that of survival. For one cause it is Greenwood's."""
    for j in range(len(slots) - 1):
        alive, followed, total = 1.0, 1.0, 0.0
        of_total, of_alive, between = 0.0, 0.0, 0.0
        for s in range(slots[j], slots[j + 1]):
            hazard, staying = events[s] / at_risk[s], 1 - any_events[s] / at_risk[s]
            noise = alive * alive / at_risk[s]
            of_total += 2 * hazard * between + hazard * hazard * of_alive + noise * hazard * (1 - hazard)
            between = staying * (between + hazard * of_alive - noise * hazard)
            of_alive = staying * (staying * of_alive + noise * (1 - staying))
            total += alive * hazard
            alive *= staying
            risk[s], variance[s] = min(total, 1.0), max(of_total, 0.0)
            # Events come before censorings at the same time.
            censoring[s] = followed * lost[s] / max(at_risk[s] - any_events[s], 1)
            followed -= censoring[s]
