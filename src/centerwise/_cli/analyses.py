"""One command for each method."""

from dataclasses import asdict, replace
from typing import Any

import click

import centerwise as cw
from centerwise._cli import options as o
from centerwise._cli.running import analyse, data_file, load_cohort, say, say_assumed, take

_STAGE2 = o.flag("stage2", "Covariates for a second, unstratified fit.", o.FORMULA)
_TEST = o.flag("test", "The test of O against E.  [default: midp]", ("midp", "exact", "score"))


def _ratio(method: str) -> None:
    analyse(lambda chosen: getattr(cw, method)(load_cohort(chosen), **chosen))


@o.with_flags(
    *o.INPUT, o.HORIZON, o.CAUSE, o.TIMES, _TEST, _STAGE2, o.TIES, o.min_size(1), o.LEVEL, *o.OUTPUT
)
@click.command()
def smr(**_: Any) -> None:
    """Observed against expected events at each center."""
    _ratio("smr")


@o.with_flags(
    *o.INPUT, o.HORIZON, o.CAUSE, o.TIMES, o.VARIANCE, o.INTERVAL, o.TIES, o.min_size(20), o.LEVEL, *o.OUTPUT
)
@click.command()
def srr(**_: Any) -> None:
    """Directly standardized ratios, fit for ranking."""
    _ratio("srr")


_CENSORING = [
    o.flag("censoring-adjust", "The censoring model's covariates.  [default: --adjust]", o.FORMULA),
    o.flag("censoring-horizon", "Let the censoring model use follow-up to here.", float),
    o.flag(
        "center-weights", "equal, size, or A=2,B=1,... for the average center.  [default: equal]", o.Weights()
    ),
]


@o.with_flags(
    *o.INPUT, o.HORIZON, o.CAUSE, *_CENSORING, o.VARIANCE, o.INTERVAL, o.min_size(25), o.LEVEL, *o.OUTPUT
)
@click.command()
def rmst(**_: Any) -> None:
    """How long patients stay event-free, by center."""
    _ratio("rmst")


_FRAILTY = [
    o.flag("distribution", "The frailties' distribution.  [default: lognormal]", ("lognormal", "gamma")),
    o.flag(
        "structure",
        "How causes are tied.  [default: correlated]",
        ("correlated", "independent", "shared", "opposed"),
    ),
    o.switch("two-stage", "Fit the coefficients within centers first."),
    o.flag(
        "cause-adjust", "CAUSE=FORMULA, for a cause with its own covariates. Repeat as needed.", multiple=True
    ),
    o.flag("variance", "The form of the covariance.  [default: model]", ("model", "sandwich")),
    o.flag(
        "interval", "Whether intervals count the baselines' error.  [default: full]", ("full", "conditional")
    ),
    o.switch("excess-incidence", "Make excess cumulative incidence the main table."),
    o.TIMES,
    o.flag("incidence-variance", "The errors of excess incidence.  [default: delta]", ("delta", "bootstrap")),
    o.flag("resamples", "Bootstrap draws.  [default: 1000]", int),
    o.SEED,
]


def by_cause(given: Any) -> dict[str, Any]:
    if isinstance(given, dict):
        return given
    pairs = [str(pair).partition("=") for pair in ([given] if isinstance(given, str) else given)]
    if not all(sign for _, sign, _ in pairs):
        raise cw.InputError('--cause-adjust takes CAUSE=FORMULA, such as "died=age + sex".')
    return {cause.strip(): formula for cause, _, formula in pairs}


def _frailty(chosen: dict[str, Any]) -> "cw.Result":
    from centerwise._methods.frailty.correlation import score_test

    cohort, as_main = load_cohort(chosen), chosen.pop("excess_incidence", False)
    names = ("times", "incidence_variance", "resamples", "seed")
    incidence = {name.removeprefix("incidence_"): chosen.pop(name) for name in names if name in chosen}
    fit = cw.frailty(cohort, adjust=by_cause(chosen.pop("cause_adjust", {})), **chosen)
    causes = fit._optimum.model.causes
    excess = fit.excess_incidence(**incidence)
    result = (excess if as_main else fit)._with_companion(
        fit if as_main else excess, excess_incidence=as_main
    )
    if len(causes) == 2 and causes[0].sample.count > 2:
        test = score_test(*causes)
        return result._with_line(test.summary(), score_test=asdict(test))
    return result


@o.with_flags(*o.INPUT, o.HORIZON, *_FRAILTY, o.LEVEL, *o.OUTPUT)
@click.command()
def frailty(**_: Any) -> None:
    """Random center effects for competing causes."""
    analyse(_frailty)


DEPENDENT = [
    o.flag("dependent", "The causes, such as transplant, that remove patients by their risk.", o.Values()),
    o.flag("dependent-adjust", "Their model's covariates.  [default: --adjust]", o.FORMULA),
    o.flag("dependent-strata", "A column that stratifies that model."),
    o.flag("history", "A table of id, time and the values that change.", metavar="FILE"),
    o.flag("history-time", "Its time column.  [default: --time]"),
    o.flag("max-weight", "A cap on the weights.", float),
]
CHARTS = [
    o.flag("ratio", "The hazard ratio to detect.  [default: 2]", float),
    o.flag("false-alarm", "The chance of a false signal in the window, each way.  [default: 0.08]", float),
    o.flag("begin", "Where the charts start.  [default: the first entry]", o.Structured("time")),
    o.flag("end", "Where they stop.  [default: the last follow-up]", o.Structured("time")),
    o.flag("step", "The time step, unless times are dates or whole numbers.", float),
]
_LIMITS = [
    o.flag("restart", "The head start after a signal, as a share of the limit.  [default: 0.5]", float),
    o.flag("limit", "Your own limit, or two: for worse and for better.", o.Values(click.FLOAT)),
    o.flag("run-length", "Set limits by the mean time to a false alarm.", float),
    o.switch("match-case-mix", "Resample each center's limits from patients like its own."),
    o.flag("resamples", "Pseudo-centers of each size.  [default: 1000]", int),
    o.flag("reference", "Chart against a saved reference, which also names the columns.", metavar="FILE"),
    o.flag("save-reference", "Save the reference here. --out saves it as reference.json.", metavar="FILE"),
]


def with_history(chosen: dict[str, Any]) -> None:
    """The history file is read with the patient file's options, except for the sheet."""
    if "history" in chosen:
        names = ("encoding", "separator", "decimal", "date_format")
        chosen["history"] = cw.File(
            chosen["history"], **{name: chosen[name] for name in names if name in chosen}
        )


def _cusum(chosen: dict[str, Any]) -> "cw.Result":
    from centerwise._inputs.cohort import cohort_of
    from centerwise._inputs.records import Records

    target = chosen.pop("save_reference", None)
    with_history(chosen)
    if "reference" in chosen:
        roles = cw.load_reference(chosen["reference"])._standard.roles
        roles = replace(replace(roles, adjust=None), **take(chosen, o.COHORT))
        cohort = cohort_of(Records(data_file(chosen), roles, absent_ok=True))
        say_assumed(cohort.info)
    else:
        cohort = load_cohort(chosen)
    result = cw.cusum(cohort, **chosen)
    if target is not None:
        say(f"Saved the reference to {result.reference.save(target)}")
    return result


@o.with_flags(*o.INPUT, o.HORIZON, o.CAUSE, *DEPENDENT, *CHARTS, *_LIMITS, o.LEVEL, o.SEED, *o.OUTPUT)
@click.command()
def cusum(**_: Any) -> None:
    """Monitor centers over calendar time."""
    analyse(_cusum)
