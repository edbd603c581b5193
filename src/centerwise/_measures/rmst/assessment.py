"""Which centers can be assessed, the average that they are compared with, and their tests."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from centerwise._errors import InputError
from centerwise._inference.tests import SkewedWald, Studentized, Wald
from centerwise._inputs.followup import FollowUp
from centerwise._inputs.labels import identity_key
from centerwise._inputs.sample import Roster, Rows
from centerwise._measures.rmst.covariance import Covariance
from centerwise._measures.rmst.method import RMSTOptions
from centerwise._measures.rmst.model import MeanModel, Weighted
from centerwise._measures.shared.base_study import BaseStudy
from centerwise._measures.shared.study import Study
from centerwise._results.ratios import Panel
from centerwise._results.tables import Notes
from centerwise._runtime.arrays import Flags, Floats, Ints, divide
from centerwise._runtime.messages import counted, listing, warn
from centerwise._runtime.options import choice, number
from centerwise._runtime.shards import Shards

_EXTREME_WEIGHT = 10
_FEW_FOLLOWED = 5
_ROUNDING = 1 + 1e-9
# A spline wavers a little around the horizon where nobody has events.
_CLEARLY_OVER, _FEW_OVER = 1.01, 0.01


class Followed(NamedTuple):
    """By center: how far its patients were followed, and what that does to their weights."""

    events: Ints
    censored: Ints
    censored_last: Ints  # at the center's longest time
    to_horizon: Ints
    effective_size: Floats  # how many unweighted patients would tell as much
    largest_weight: Floats

    @classmethod
    def build(cls, patients: Weighted, rows: Rows, follow: FollowUp) -> "Followed":
        exit, starts = follow.exit, rows.bounds[:-1]
        total, square = (np.add.reduceat(patients.weight**power, starts) for power in (1, 2))
        return cls(
            events=rows.marked(patients.event),
            censored=rows.marked(~patients.complete),
            censored_last=rows.marked(~patients.complete & (exit == exit[rows.bounds[1:] - 1][rows.center])),
            to_horizon=rows.marked(exit == follow.end),
            effective_size=divide(total**2, square, 1.0),
            largest_weight=np.maximum.reduceat(patients.weight, starts),
        )


@dataclass(frozen=True)
class Assessment:
    followed: Followed
    estimated: Flags
    large: Flags  # enough to be assessed
    shares: Floats  # in the average center
    notes: Notes


def assess(study: BaseStudy, patients: Shards[Weighted], options: RMSTOptions) -> Assessment:
    followed, sizes = patients.by_center(Followed.build, study.rows, study.followed()), study.centers.sizes
    notes, large = study.notes(study.follow.horizon, options.min_size)
    estimated = _identified(followed, sizes, notes)
    if options.censoring_weights == "product_limit":
        large &= ~_carried_by_few(followed, sizes, estimated & large, notes)
    shares = _shares(study.centers, options.center_weights, estimated & large, options.min_size)
    return Assessment(followed, estimated, large, shares, notes)


def _identified(followed: Followed, sizes: Ints, notes: Notes) -> Flags:
    """A center whose longest time is a censoring says nothing about the rest of the horizon."""
    short = followed.censored_last > 0
    notes.add(short, "estimate withheld: nobody was followed to the horizon")
    few = ~short & (followed.to_horizon < _FEW_FOLLOWED) & ((followed.censored > 0) | (sizes < _FEW_FOLLOWED))
    notes.add(few, f"fewer than {_FEW_FOLLOWED} patients were followed to the horizon")
    return ~short


def _carried_by_few(followed: Followed, sizes: Ints, assessed: Flags, notes: Notes) -> Flags:
    """Such an estimate can land far past the horizon, and would drag the average center with it."""
    few = assessed & (followed.effective_size < np.minimum(_FEW_FOLLOWED, sizes / 4))
    if np.array_equal(few, assessed):  # nothing steadier is left to average
        return np.zeros_like(few)
    notes.add(few, "so many were censored that a few patients carry the estimate")
    return few


def _shares(sample: Roster, weights: str | Mapping[Any, float], averaged: Flags, min_size: int) -> Floats:
    if not averaged.any():
        raise InputError(
            f"No center has {min_size} patients and follow-up to the horizon, so there is no average center "
            "to compare with. Lower min_size (--min-size) or the horizon."
        )
    if hasattr(weights, "items"):
        given = {identity_key(center): number(f"The weight of {center}", w) for center, w in weights.items()}
        keys = [identity_key(sample.labels[j]) for j in sample.present]
        lacking = [key for key, needed in zip(keys, averaged, strict=True) if needed and key not in given]
        unknown = sorted(set(given) - set(map(identity_key, sample.labels)))
        if lacking or unknown:
            problem = (
                f"lacks the centers {listing(lacking)}"
                if lacking
                else f"has unknown centers: {listing(unknown)}"
            )
            raise InputError(f"center_weights {problem}. Give one weight for each center; 0 leaves it out.")
        shares = np.array([given.get(key, 0.0) for key in keys])
        if shares.min() < 0 or not shares[averaged].any():
            raise InputError(
                "center_weights must not be negative, and some assessed center needs one above 0."
            )
    else:
        choice("center_weights", weights, ("equal", "size"))
        shares = sample.sizes * 1.0 if weights == "size" else np.ones(sample.count)
    result: Floats = shares * averaged / shares[averaged].sum()
    return result


def panel(
    study: BaseStudy,
    model: MeanModel,
    errors: Covariance,
    assessment: Assessment,
    options: RMSTOptions,
) -> Panel:
    shares, notes, estimated = assessment.shares, assessment.notes, assessment.estimated
    sample, horizon, observed = study.centers, study.follow.horizon, assessment.followed.events
    average, shared = float(shares @ model.baseline), errors.times(shares)
    ratio = model.baseline / average
    se = (
        np.sqrt(np.maximum(errors.of_baselines() - 2 * ratio * shared + ratio**2 * (shares @ shared), 0))
        / average
    )
    origin = model.origin
    with np.errstate(over="ignore", invalid="ignore"):  # covariates far from 0 put the baseline out of range
        to_origin = horizon * np.exp(origin @ model.fit.beta)
        baseline_se = to_origin * np.sqrt(
            errors.of_baselines(np.outer(model.baseline, origin @ errors.to_beta))
        )
        values = {"se": se, "baseline": to_origin * model.baseline, "baseline_se": baseline_se}
    standardized = model.baseline * model.mean_factor
    notes.add(estimated & (standardized > _ROUNDING), "standardized RMST withheld: it is above the horizon")
    values["rmst"] = np.where(standardized > _ROUNDING, np.nan, horizon * np.minimum(standardized, 1))
    beyond = _note_limits(sample.sizes, model, assessment, average)
    alone = shares == 1
    notes.add(alone, "it alone makes up the average, so there is nothing to compare it with")
    # A center's own standard error rises with its death rate, so its precision is judged by its patients.
    spread = float(np.median((se**2 * sample.sizes)[estimated]))
    size = sample.sizes / (spread or 1.0)
    test = Wald(ratio, size, se)
    if options.interval == "skewed":
        jump = divide(errors.skew, average * model.total)
        test = SkewedWald(ratio, size, se, jump)
        if options.censoring_weights == "product_limit":
            test = Studentized(ratio, size, se, jump, _freedom(assessment.followed, sample.sizes))
    columns = {name: np.where(estimated, column, np.nan) for name, column in values.items()}
    columns |= {"observed": observed, "note": notes.texts}
    assessed = estimated & assessment.large & ~beyond & ~alone
    statistic = partial(model.by_row, average) if isinstance(study, Study) else None
    return Panel(horizon, columns, test.take(estimated), estimated, assessed, statistic, observed == 0)


def _freedom(followed: Followed, sizes: Ints) -> Floats:
    """Degrees of freedom for the noise that weighting adds to a center's standard error."""
    added = 1 / followed.effective_size - 1 / sizes
    return divide(1, np.maximum(added, 0), np.inf)


def _count_over(factor: Floats, average: float) -> int:
    return int(np.count_nonzero(average * factor > _CLEARLY_OVER))


def _note_limits(sizes: Ints, model: MeanModel, assessment: Assessment, average: float) -> Flags:
    """Say where the log link and the weights are strained. Returns the centers that cannot be assessed."""
    notes, estimated = assessment.notes, assessment.estimated
    over = model.factor.total(_count_over, average) / sizes.sum()
    if over >= _FEW_OVER:
        warn(
            f"The model predicts more than the horizon for {over:.1%} of patients. Even survivors fall "
            "short of such a prediction, so centers with many low-risk patients may look worse than they "
            "are."
        )
    beyond: Flags = estimated & (average * model.factor_sums / sizes > _ROUNDING)
    notes.add(beyond, "the model predicts more than the horizon for this center's patients")
    largest = assessment.followed.largest_weight
    extreme = estimated & (largest > _EXTREME_WEIGHT)
    notes.add(extreme, lambda j: f"extreme censoring weight: one patient stands for {largest[j]:.0f}")
    if extreme.any():
        warn(
            f"Censoring weights pass {_EXTREME_WEIGHT} in {counted(int(extreme.sum()), 'center')} (the "
            f"largest is {largest[extreme].max():.0f}), so a few patients carry those estimates. A shorter "
            "horizon helps."
        )
    return beyond
