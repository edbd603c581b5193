"""Grade the primary measure's flags."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from centerwise._inference.flags import BETTER, WORSE, adjust_p_values
from centerwise._model import facts
from centerwise._model.publication import VERDICTS, Part
from centerwise._model.tables import Table

ALARM, ALERT, NONE = "alarm", "alert", "none"
FALSE_DISCOVERIES = 0.05


def can_be_graded(part: Part) -> bool:
    """It takes p-values, and a rule that flags by them."""
    return "p_value" in part.frame("centers") and part.measure.chance(part.facts, 1, 0).count is not None


def with_verdicts(parts: Sequence[Part], primary: Collection[str]) -> list[Part]:
    """A flag is an alarm if it survives a 5% false discovery rate over all rows of the `primary` parts."""
    chosen = [part for part in parts if part.name in primary]
    if not chosen:
        return list(parts)
    names = ["center", "estimate", "lower", "upper", "p_value", "flag"]
    rows = pd.concat(
        {
            part.name: pd.concat(
                view.centers[names].assign(cause=view.outcome.label, measure=part.measure.key)
                for view in part.views
            )
            for part in chosen
        }
    )
    p_value = rows["p_value"].to_numpy(dtype=float, copy=True)
    tested = ~np.isnan(p_value)
    # Under a rule for multiplicity the p-values allow for the number of centers already.
    if tested.any() and chosen[0].facts.get(facts.MULTIPLICITY) in (None, "none"):
        p_value[tested] = adjust_p_values(p_value[tested], "fdr")
    flagged = rows["flag"].isin([WORSE, BETTER]).to_numpy()
    rows["grade"] = np.select([flagged & (p_value <= FALSE_DISCOVERIES), flagged], [ALARM, ALERT], NONE)

    def graded(part: Part) -> Part:
        own = rows[rows.index.get_level_values(0) == part.name].reset_index(drop=True)
        return replace(part, tables={**part.tables, "verdicts": Table(VERDICTS, own)})

    return [graded(part) if part.name in primary else part for part in parts]
