"""Center effects on the restricted mean survival time (Wang, Zhong, Mukhopadhyay and Schaubel 2019)."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from centerwise._errors import InputError
from centerwise._inference.tests import SkewedWald, Studentized, Wald
from centerwise._inputs.cohort import Cohort, records_of
from centerwise._inputs.labels import identity_key
from centerwise._inputs.sample import Sample
from centerwise._inputs.status import Outcome
from centerwise._methods.riskmodel import fit_risk_model
from centerwise._methods.rmst.censoring import fit_censoring
from centerwise._methods.rmst.covariance import Covariance, covariance
from centerwise._methods.rmst.model import MeanModel, fit_means
from centerwise._methods.rmst.spline import Spline, risk_spline
from centerwise._methods.study import Study, coefficients, refuse_several_rows
from centerwise._plots.centers import histogram
from centerwise._plots.style import Measure
from centerwise._results.ratios import Panel, RatioResult, Ratios
from centerwise._results.tables import Notes
from centerwise._runtime.arrays import Flags, Floats, divide
from centerwise._runtime.messages import counted, listing, public_call, warn
from centerwise._runtime.options import check_level, choice, number, whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEASURE = Measure(
    "rmst", "RMST ratio", "Restricted mean survival time (RMST)", axis="Precision (1 / standard error)"
)
_EXTREME_WEIGHT = 10
_FEW_FOLLOWED = 5
_ROUNDING = 1 + 1e-9
# A spline wavers a little around the horizon where nobody has events.
_CLEARLY_OVER, _FEW_OVER = 1.01, 0.01


class RMSTResult(RatioResult):
    """Each center's mean event-free time within the horizon, over the average center's."""

    def _plots(self) -> dict[str, Callable[..., "Axes"]]:
        return {"caterpillar": self._caterpillar, "funnel": self._funnel, "histogram": self._histogram}

    def _histogram(self, ax: "Axes | None") -> "Axes":
        return histogram(self._tables["centers"], self._context.info["horizon"], self._title(), ax)

    def _details(self) -> list[str]:
        info = self._context.info
        average = f"RMST at the average center: {info['average_rmst']:.4g} {info['time_unit'] or ''}"
        return [average.rstrip(), *super()._details()]


def rmst(
    cohort: Cohort,
    *,
    horizon: float,
    cause: Any = None,
    censoring_adjust: str | Sequence[str] | None = None,
    censoring_horizon: float | None = None,
    center_weights: str | Mapping[Any, float] = "equal",
    mean_model: str = "flexible",
    censoring_weights: str = "product_limit",
    variance: str = "full",
    interval: str = "skewed",
    min_size: int = 25,
    level: float = 0.95,
    progress: bool | None = None,
) -> RMSTResult:
    """Compare how long patients stay free of the event at each center, within the horizon.

    Args:
        horizon: The time at which the mean is restricted.
        cause: The cause to study, or a list to pool. Other causes censor.
        censoring_adjust: The censoring model's covariates: by default the cohort's, and "1" for none.
        censoring_horizon: Lets the censoring model use follow-up past the horizon.
        center_weights: How assessed centers are averaged: "equal", "size", or a weight for each center.
        mean_model: "flexible" adds a spline of the risk score. The paper's "linear" flags too many centers
            whose patients are unusually well or sick.
        censoring_weights: "product_limit", or the paper's "exponential", which are too small where few
            patients are left.
        variance: "full", or "fixed" to treat the censoring weights as known.
        interval: "skewed", or the paper's "wald", which flags too many small centers as better.
        min_size: Centers with fewer patients are not assessed.
        level: The confidence level of intervals and flags.
    """
    with public_call(progress):
        choice("mean_model", mean_model, ("flexible", "linear"))
        choice("censoring_weights", censoring_weights, ("product_limit", "exponential"))
        choice("variance", variance, ("full", "fixed"))
        choice("interval", interval, ("skewed", "wald"))
        level, min_size, records = check_level(level), whole("min_size", min_size), records_of(cohort)
        refuse_several_rows(records, "rmst")
        outcome = records.causes.select(cause)
        formula = records.adjust if censoring_adjust is None else records.formula(censoring_adjust)
        study = Study.open(records, horizon, [records.adjust, formula])
        sample, follow, event = study.sample, study.follow, study.events(outcome)
        until = (
            follow.horizon if censoring_horizon is None else number("censoring_horizon", censoring_horizon)
        )
        if until < follow.horizon:
            raise InputError(f"censoring_horizon cannot be before the horizon of {follow.horizon:g}.")
        complete = event | (follow.exit == follow.end)
        notes, large = study.notes(follow.horizon, min_size)
        estimated = _identified(study, complete, notes)
        censoring = fit_censoring(study, formula, outcome, until, censoring_weights)
        weight = np.exp(np.where(complete, censoring.log_weight, -np.inf))
        if censoring_weights == "product_limit":
            large &= ~_carried_by_few(sample, weight, estimated & large, notes)
        shares = _shares(sample, center_weights, estimated & large, min_size)
        design, time = sample.design(records.adjust), follow.times[follow.exit] / follow.horizon
        model = fit_means(sample, design, time, weight)
        study.record_fit("RMST model", model.fit, design.coding.names)
        if not shares @ model.baseline > 0:
            raise InputError(
                "Every assessed center's patients have their event at time 0, so there is no mean."
            )
        errors = covariance(model, censoring, full=variance == "full")
        # The coefficients shown are always the linear model's, which a reader can interpret.
        table = coefficients(model.fit, design.coding, level, errors.of_beta())
        spline = _risk_spline(study, outcome) if mean_model == "flexible" else None
        if spline is not None:
            model = fit_means(sample, design, time, weight, spline)
            errors = covariance(model, censoring, full=variance == "full")
        options = {
            "censoring_adjust": None if censoring_adjust is None else formula.text or "1",
            "censoring_horizon": censoring_horizon,
            "center_weights": center_weights if isinstance(center_weights, str) else dict(center_weights),
            "mean_model": mean_model,
            "censoring_weights": censoring_weights,
            "variance": variance,
            "interval": interval,
            "min_size": min_size,
            "level": level,
        }
        panel = _panel(study, model, errors, shares, notes, estimated, large, study.count(event), options)
        average = float(follow.horizon * (shares @ model.baseline) * model.factor.mean())
        context = study.context(
            MEASURE, [outcome], options, average_rmst=average, largest_weight=float(weight.max())
        )
        return RMSTResult(context, Ratios(sample, [panel], table, not outcome.favorable))


def _risk_spline(study: Study, outcome: Outcome) -> Spline | None:
    if not study.records.adjust.terms:
        return None
    cox = fit_risk_model(study, study.records.adjust, outcome)
    return risk_spline(cox.eta, cox.event, float(cox.design.coding.origin @ cox.fit.beta))


def _identified(study: Study, complete: Flags, notes: Notes) -> Flags:
    """A center whose longest time is a censoring says nothing about the rest of the horizon."""
    sample, exit = study.sample, study.follow.exit
    short = study.count(~complete & (exit == exit[sample.bounds[1:] - 1][sample.center])) > 0
    notes.add(short, "estimate withheld: nobody was followed to the horizon")
    followed = study.count(exit == study.follow.end)
    few = (
        ~short & (followed < _FEW_FOLLOWED) & ((study.count(~complete) > 0) | (sample.sizes < _FEW_FOLLOWED))
    )
    notes.add(few, f"fewer than {_FEW_FOLLOWED} patients were followed to the horizon")
    return ~short


def _effective_sizes(sample: Sample, weight: Floats) -> Floats:
    """How many unweighted patients would tell as much as each center's weighted ones."""
    total, square = (np.add.reduceat(weight**power, sample.bounds[:-1]) for power in (1, 2))
    return divide(total**2, square, 1.0)


def _carried_by_few(sample: Sample, weight: Floats, assessed: Flags, notes: Notes) -> Flags:
    """Such an estimate can land far past the horizon, and would drag the average center with it."""
    few = assessed & (_effective_sizes(sample, weight) < np.minimum(_FEW_FOLLOWED, sample.sizes / 4))
    if np.array_equal(few, assessed):  # nothing steadier is left to average
        return np.zeros_like(few)
    notes.add(few, "so many were censored that a few patients carry the estimate")
    return few


def _shares(sample: Sample, weights: str | Mapping[Any, float], averaged: Flags, min_size: int) -> Floats:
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


def _panel(
    study: Study, model: MeanModel, errors: Covariance, shares: Floats, notes: Notes, estimated: Flags,
    large: Flags, observed: Any, options: dict[str, Any],
) -> Panel:  # fmt: skip
    sample, horizon = study.sample, study.follow.horizon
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
    standardized = model.baseline * model.factor.mean()
    notes.add(estimated & (standardized > _ROUNDING), "standardized RMST withheld: it is above the horizon")
    values["rmst"] = np.where(standardized > _ROUNDING, np.nan, horizon * np.minimum(standardized, 1))
    beyond = _note_limits(study, model, notes, estimated, average)
    alone = shares == 1
    notes.add(alone, "it alone makes up the average, so there is nothing to compare it with")
    # A center's own standard error rises with its death rate, so its precision is judged by its patients.
    spread = float(np.median((se**2 * sample.sizes)[estimated]))
    size = sample.sizes / (spread or 1.0)
    test = Wald(ratio, size, se)
    if options["interval"] == "skewed":
        jump = divide(errors.skew, average * model.total)
        test = SkewedWald(ratio, size, se, jump)
        if options["censoring_weights"] == "product_limit":
            test = Studentized(ratio, size, se, jump, _freedom(model))
    columns = {name: np.where(estimated, column, np.nan) for name, column in values.items()}
    columns |= {"observed": observed, "note": notes.texts}
    assessed, statistic = estimated & large & ~beyond & ~alone, partial(model.by_row, average)
    return Panel(horizon, columns, test.take(estimated), estimated, assessed, statistic, observed == 0)


def _freedom(model: MeanModel) -> Floats:
    """Degrees of freedom for the noise that weighting adds to a center's standard error."""
    added = 1 / _effective_sizes(model.sample, model.weight) - 1 / model.sample.sizes
    return divide(1, np.maximum(added, 0), np.inf)


def _note_limits(study: Study, model: MeanModel, notes: Notes, estimated: Flags, average: float) -> Flags:
    """Say where the log link and the weights are strained. Returns the centers that cannot be assessed."""
    sample, starts = study.sample, study.sample.bounds[:-1]
    over = float(np.mean(average * model.factor > _CLEARLY_OVER))
    if over >= _FEW_OVER:
        warn(
            f"The model predicts more than the horizon for {over:.1%} of patients. Even survivors fall short "
            "of such a prediction, so centers with many low-risk patients may look worse than they are."
        )
    beyond: Flags = estimated & (average * np.add.reduceat(model.factor, starts) / sample.sizes > _ROUNDING)
    notes.add(beyond, "the model predicts more than the horizon for this center's patients")
    largest = np.maximum.reduceat(model.weight, starts)
    extreme = estimated & (largest > _EXTREME_WEIGHT)
    notes.add(extreme, lambda j: f"extreme censoring weight: one patient stands for {largest[j]:.0f}")
    if extreme.any():
        warn(
            f"Censoring weights pass {_EXTREME_WEIGHT} in {counted(int(extreme.sum()), 'center')} (the "
            "largest "
            f"is {largest[extreme].max():.0f}), so a few patients carry those estimates. A shorter horizon "
            "helps."
        )
    return beyond
