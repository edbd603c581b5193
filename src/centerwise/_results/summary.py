"""A result in a few lines and one table, from its part, so that a restricted copy reads the same way."""

import numpy as np
import pandas as pd

from centerwise._inference.flags import AS_EXPECTED, BETTER, NOT_ASSESSED, WORSE
from centerwise._inputs.labels import label_text
from centerwise._model import facts, phrases
from centerwise._model.publication import Part
from centerwise._runtime.messages import counted


def summary(part: Part) -> str:
    known = part.facts
    sizes = f"{counted(known[facts.PATIENTS], 'patient')} in {counted(known[facts.CENTERS], 'center')}"
    dropped = f"; {counted(known[facts.DROPPED_ROWS], 'row')} dropped" if known[facts.DROPPED_ROWS] else ""
    lines = [
        part.heading(),
        f"{sizes}, {counted(known[facts.EVENTS], 'event')}{dropped}",
        phrases.loss(known),
    ]
    lines += [*_flag_counts(part.frame("centers")), *part.measure.details(part)]
    if known.get(facts.NULL) not in (None, "theoretical") or known.get(facts.MULTIPLICITY) not in (
        None,
        "none",
    ):
        lines.append(f"Rule: {phrases.rule(known)}")
    if facts.RELIABILITY in known:
        lines.append(reliability_line(known[facts.RELIABILITY]))
    return "\n".join(filter(None, lines))


def reliability_line(reliability: float) -> str:
    remark = " (centers differ less than noise alone would make them)" if reliability < 0 else ""
    return f"Inter-unit reliability: {reliability:.3f}{remark}"


def _flag_counts(centers: pd.DataFrame) -> list[str]:
    if "flag" not in centers:
        return []
    keys, lines = [name for name in ("cause", "time") if name in centers and centers[name].nunique() > 1], []
    for values, rows in centers.groupby(keys, sort=False) if keys else [((), centers)]:
        counts = rows["flag"].value_counts()
        flags = [f"{counts.get(flag, 0):,} {flag}" for flag in (WORSE, BETTER, AS_EXPECTED, NOT_ASSESSED)]
        which = "".join(f", {key} {label_text(value)}" for key, value in zip(keys, values, strict=True))
        lines.append(f"Flags{which}: {', '.join(flags)}")
    return lines


def printed_table(part: Part) -> pd.DataFrame:
    centers = part.frame("centers")
    if "time" in centers and centers["time"].nunique() == 1:
        centers = centers.drop(columns="time")
    if "ranks" in part.tables:
        names = ["center", "rank", "rank_from", "rank_to"]
        centers = centers.merge(
            part.frame("ranks")[["center", "rank", "lower", "upper"]].set_axis(names, axis=1)
        )
        if "time" in centers:  # ranks are for the last time
            centers.loc[centers["time"] < centers["time"].max(), names[1:]] = np.nan
    return centers
