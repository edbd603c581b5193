"""One command for each method."""

from dataclasses import asdict
from typing import Any

import click

import centerwise as cw
from centerwise._cli import options as o
from centerwise._cli.running import analyse, load_cohort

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
