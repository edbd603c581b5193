"""How each center's patients and follow-up differ from everybody else's."""

from typing import Any

import numpy as np
import pandas as pd

from centerwise._cox.likelihood import Block
from centerwise._cox.newton import block_size
from centerwise._cox.risksets import RiskSets, sum_rows
from centerwise._inference.flags import two_sided
from centerwise._inference.tests import MidPoisson
from centerwise._inputs.sample import Sample
from centerwise._measures.shared.riskmodel import RiskModel
from centerwise._measures.shared.study import Study
from centerwise._results.tables import Notes
from centerwise._runtime.arrays import Flags, Floats, divide
from centerwise._runtime.threads import gather

# A note needs a difference that is both large and well beyond chance.
_LARGE_DIFFERENCE, _LARGE_RATIO, _SURE_Z = 0.5, 2.0, 3.3
_SHORTFALL, _ENOUGH = 0.1, 10


def _own_and_rest(sums: Floats, rows: Floats) -> tuple[Floats, Floats]:
    return sums / rows, (sums.sum(axis=0) - sums) / (rows.sum() - rows)


def case_mix(sample: Sample, model: RiskModel, notes: Notes) -> tuple[dict[str, Any], pd.DataFrame]:
    """Columns by center, and the table by center and term."""
    coding, rows = model.design.coding, np.diff(sample.bounds) * 1.0

    def sums(block: Block) -> Floats:
        center = sample.center[block.rows] - block.strata.start
        return sum_rows(center, np.ones(len(center)), block.z, len(block.row_bounds) - 1)

    # The design's columns have a standard deviation of 1, so their differences are already standardized.
    own, rest = _own_and_rest(
        np.concatenate(gather(sums, model.blocks, block_size(model.blocks))), rows[:, None]
    )
    shift = np.subtract(*_own_and_rest(np.add.reduceat(model.eta, sample.bounds[:-1]), rows))
    difference = divide(shift, float(model.eta.std()), 0.0)
    sure = np.abs(difference) > _SURE_Z * np.sqrt(1 / rows + 1 / (rows.sum() - rows))
    notes.add(
        sure & (np.abs(difference) > _LARGE_DIFFERENCE),
        lambda j: f"patients are at much {'higher' if shift[j] > 0 else 'lower'} risk than elsewhere",
    )
    by_term = {
        "center": pd.Series(sample.labels).iloc[np.repeat(sample.present, len(coding.names))].to_numpy(),
        "term": pd.Series(coding.names, dtype="str").iloc[np.tile(np.arange(own.shape[1]), len(own))].array,
        "mean": (coding.location + own * coding.scale).ravel(),
        "rest_mean": (coding.location + rest * coding.scale).ravel(),
        "difference": (own - rest).ravel(),
    }
    return {"relative_risk": np.exp(shift), "risk_difference": difference}, pd.DataFrame(by_term)


def _last_rows(study: Study) -> Flags | bool:
    patient, exit = study.sample.patient, study.follow.exit
    if patient is None:
        return True
    last = np.zeros(study.sample.patients, dtype=np.int64)
    np.maximum.at(last, patient, exit)
    return np.equal(exit, last[patient])


def follow_up(study: Study, notes: Notes) -> tuple[dict[str, Any], float]:
    """Columns by center, and the completeness of all follow-up. Any cause completes a patient's follow-up."""
    sample, follow, starts = study.sample, study.follow, study.sample.bounds[:-1]
    lost = (follow.status == 0) & (follow.exit < follow.end) & _last_rows(study)
    # An event comes before a censoring at the same time, so it is not at risk of that censoring.
    sets = RiskSets.build(follow.exit - (follow.status > 0), lost, follow.entry)
    hazard = sets.integrate(sets.at_exit(lost * 1.0) / sets.at_risk(np.ones(len(lost))))
    censored, exposure = study.count(lost), np.add.reduceat(hazard, starts)
    at_rest_rate = exposure * divide(censored.sum() - censored, exposure.sum() - exposure, 0.0)
    tested, z = exposure > 0, np.full(sample.count, np.nan)
    z[tested] = MidPoisson(censored[tested] / exposure[tested], exposure[tested]).z()
    ratio = divide(censored, at_rest_rate)
    notes.add((z > _SURE_Z) & ~(ratio < _LARGE_RATIO), "censored much sooner than elsewhere")
    notes.add((z < -_SURE_Z) & (ratio < 1 / _LARGE_RATIO), "censored much less than elsewhere")

    stop = follow.times[follow.exit]
    seen = np.add.reduceat(follow.lengths(follow.horizon), starts)
    possible = seen + np.add.reduceat(lost * (follow.horizon - stop), starts)
    completeness, overall = divide(seen, possible, 1.0), float(divide(seen.sum(), possible.sum(), 1.0))
    notes.add(
        (completeness < overall - _SHORTFALL) & (sample.sizes >= _ENOUGH),
        lambda j: f"follow-up is {completeness[j]:.0%} complete, against {overall:.0%} overall",
    )
    columns = {"censored": censored, "censoring_ratio": ratio, "censoring_p_value": two_sided(z)}
    return columns | {"completeness": completeness}, overall
