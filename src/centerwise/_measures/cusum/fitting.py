"""Which models and limits each kind of chart needs: fitted here, or taken from a saved reference."""

from dataclasses import dataclass

import numpy as np

from centerwise._errors import InputError
from centerwise._inputs.history import Spells
from centerwise._inputs.labels import Labels
from centerwise._measures.cusum import donors, grid, models, rates
from centerwise._measures.cusum.calibration import Calibration, Target
from centerwise._measures.cusum.charts import Patients
from centerwise._measures.cusum.expectation import DEFAULT_CAP, Expectation, fit_by_rate
from centerwise._measures.cusum.job import Job
from centerwise._measures.cusum.limits import Limits
from centerwise._measures.cusum.monitor import center_key
from centerwise._measures.cusum.reference import Model, ModelsByRate
from centerwise._measures.cusum.removal import Removal
from centerwise._measures.cusum.weights import Weights
from centerwise._runtime.arrays import Floats
from centerwise._runtime.messages import listing, warn
from centerwise._runtime.options import as_list

# Limits by rate do no harm where rates are equal, so they need less evidence than a warning does.
_SIGNIFICANCE_FOR_LIMITS = 0.05
_SIGNIFICANCE_FOR_WARNING = 0.001
# Limits change smoothly with the rate, and each point of their grid costs a resampling.
_LIMIT_SPACING = 4


@dataclass(frozen=True)
class Fitted:
    """The models, and the patients as they see them."""

    patients: Patients
    mortality: Model
    dependent: Model | None = None
    removal: Removal | None = None
    by_rate: ModelsByRate | None = None
    expectation: Expectation | None = None

    @property
    def removal_model(self) -> Model | None:
        """The one behind the weights, wherever they are put."""
        if self.dependent is None and self.removal is not None:
            return self.removal.fitted.shared
        return self.dependent


def fit_or_apply(job: Job, first: int, last: int) -> Fitted:
    """`first` and `last` are the calendar steps of the window."""
    window = range(first, last + 1)
    if not as_list(job.options.dependent):
        mortality, risk = _mortality(job, Weights.none())
        return Fitted(_patients(job, window, mortality, risk, Weights.none()), mortality)
    if job.options.weighting == "reference":
        return _with_reference_weights(job, window)
    return _with_center_weights(job, window)


def _with_center_weights(job: Job, window: range) -> Fitted:
    options, saved, spells = job.options, job.saved, job.spells()
    strata = models.read_strata(job.study, options.dependent_strata)
    model = saved.dependent if saved else None
    model = model or models.fit_dependent(job.study, job.formula, spells, strata, job.course)
    try:
        weights = models.weights_under(model, job.formula, spells, strata, options.max_weight)
    except InputError as error:
        if saved and _center_is_in_the_model(job):
            raise InputError(f'{error} A reference with weighting="reference" takes new centers.') from None
        raise
    if not _center_is_in_the_model(job):
        _warn_if_rates_are_ignored(job, weights)
    if saved:
        needs_rates = saved.removal is not None
    else:
        needs_rates = options.limits_by == "removal_rate" and options.limit is None
    removal = _removal(job, spells, window) if needs_rates else None
    mortality, risk = _mortality(job, weights)
    return Fitted(_patients(job, window, mortality, risk, weights), mortality, model, removal)


def _with_reference_weights(job: Job, window: range) -> Fitted:
    study, saved = job.study, job.saved
    removal = _removal(job, job.spells(), window)
    if saved and saved.by_rate:
        mortality, by_rate = saved.mortality, saved.by_rate
        design = models.design_under(mortality, study)
    else:
        cap = float(job.options.max_weight or DEFAULT_CAP)
        design = study.sample.design(study.records.adjust)
        mortality, by_rate = fit_by_rate(study, design, removal, cap)
    return Fitted(
        patients=_patients(job, window, mortality, models.risks_under(mortality, design), Weights.none()),
        mortality=mortality,
        removal=removal,
        by_rate=by_rate,
        expectation=Expectation.under(by_rate, design),
    )


def _mortality(job: Job, weights: Weights) -> tuple[Model, Floats]:
    if job.saved:
        model = job.saved.mortality
        return model, models.risks_under(model, models.design_under(model, job.study))
    return models.fit_mortality(job.study, job.study.records.adjust, job.course, weights)


def _patients(job: Job, window: range, mortality: Model, risk: Floats, weights: Weights) -> Patients:
    return Patients(
        entry=job.entry - window.start,
        last=job.course.last,
        died=job.course.died,
        risk=risk,
        hazard=mortality.hazard[0],
        weights=weights,
        steps=len(window),
    )


def _keys(job: Job) -> list[str]:
    return [center_key(job.study.sample, j) for j in range(job.study.sample.count)]


def _removal(job: Job, spells: Spells, window: range) -> Removal:
    study, keys = job.study, _keys(job)
    formula = rates.without_center(job.formula, study.records)
    strata = _strata_within_centers(job)
    fitted = job.saved.removal if job.saved else None
    if fitted is None:
        fitted, fit = rates.fit_rates(study, formula, spells, strata, job.course, keys)
        if job.options.weighting == "reference":
            study.record_fit("dependent censoring model", fit, fitted.shared.terms)
    return Removal(
        fitted=fitted,
        shared=models.weights_under(fitted.shared, formula, spells, strata, None),
        course=job.course,
        entry=job.entry - window.start,
        steps=len(window),
        bounds=study.sample.bounds,
        keys=keys,
    )


def _strata_within_centers(job: Job) -> Labels:
    """The strata of the shared hazard. Those that hold whole centers are left to the centers' rates."""
    strata = models.read_strata(job.study, job.options.dependent_strata)
    if job.saved and job.saved.removal:
        unstratified = len(job.saved.removal.shared.strata) == 1
    else:
        unstratified = rates.groups_whole_centers(strata, job.study.sample.bounds)
    return models.read_strata(job.study, None) if unstratified else strata


def _center_is_in_the_model(job: Job) -> bool:
    records, column = job.study.records, job.options.dependent_strata
    if column is not None and records.table.position(column) == records.table.position(records.roles.center):
        return True
    return rates.without_center(job.formula, records) != job.formula


def _warn_if_rates_are_ignored(job: Job, weights: Weights) -> None:
    starts = job.study.sample.bounds[:-1]
    observed = np.add.reduceat(job.course.removed, starts, dtype=float)
    expected = np.add.reduceat(weights.accumulated(job.course.last_removable), starts)
    if rates.rates_differ(observed, expected, _SIGNIFICANCE_FOR_WARNING):
        warn(
            f"Centers' rates of removal ({listing(as_list(job.options.dependent))}) clearly differ, and the "
            "weights ignore that: O/E is too low where the sickest are removed quickly, and too high where "
            'they are not. Use weighting="reference" (--weighting reference), or give the center column as '
            "dependent_strata."
        )


def limits_for(job: Job, fitted: Fitted) -> Limits:
    options, patients, removal = job.options, fitted.patients, fitted.removal
    if options.limit is not None:
        return Limits.fixed(*options.limit_pair()[:: -1 if job.outcome.favorable else 1])
    if job.saved:
        return job.saved.limits
    target = Target(
        theta=float(np.log(options.ratio)),
        false_alarm=options.false_alarm,
        run_length=None if options.run_length is None else options.run_length / job.clock.step,
        resamples=options.resamples,
        seed=options.seed,
        match_case_mix=options.match_case_mix,
    )
    calibration = Calibration(patients, job.study.sample.bounds, _keys(job), target)
    if removal is None:
        return calibration.pooled(donors.Donors(patients))

    if fitted.expectation is not None:
        if options.limits_by == "size":
            return calibration.pooled(donors.balanced(patients))
        # An unweighted chart's limits change slowly with the rate, so every other point is enough.
        count = len(fitted.expectation.rates)
        points = [*range(0, count - 1, 2), count - 1]
        pools = donors.for_reference_weights(patients, removal, fitted.expectation, points)
        return calibration.by_rate(fitted.expectation.rates[points], pools, removal.saved_rates)

    observed, expected = removal.by_center(removal.course.removed * 1.0), removal.by_center(removal.exposure)
    if not rates.rates_differ(observed, expected, _SIGNIFICANCE_FOR_LIMITS):
        return calibration.pooled(donors.Donors(patients))
    spanned = grid.spanning(removal.saved_rates, spacing=_LIMIT_SPACING)
    pools = donors.for_center_weights(patients, removal, spanned)
    return calibration.by_rate(spanned, pools, removal.saved_rates)
