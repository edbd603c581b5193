"""One command for each method."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import click

import centerwise as cw
from centerwise._cli import options as o
from centerwise._cli.running import Chosen, analyse, cohort_arguments, data_file, load_cohort, say, take

_STAGE2 = o.flag("stage2", "Covariates for a second, unstratified fit.", o.FORMULA)
_TEST = o.flag("test", "The test of O against E.  [default: midp]", ("midp", "exact", "score"))


_BAYES = o.flag(
    "bayes",
    "Report posterior ratios, flagged by: interval, screening, severe, or RATIO:P,...",
    o.Structured("rule"),
)
_FLAGGING = [
    *o.RULE,
    o.LEVEL,
    o.switch("ranks", "Add each center's rank and its interval."),
    o.switch("reliability", "Add the inter-unit reliability."),
    o.flag("resamples", "Bootstrap draws.  [default: 1000 for ranks, 200 for reliability]", int),
    *o.RESAMPLING,
]


def _bayes_rule(given: Any) -> Any:
    if not isinstance(given, str) or ":" not in given:
        return None if given == "interval" else given
    return [[click.FLOAT(value) for value in pair.split(":")] for pair in given.split(",")]


def _ratio(method: str, cohort: "cw.Cohort", chosen: Chosen) -> "cw.Result":
    rule, bayes = take(chosen, o.RULE), chosen.pop("bayes", None)
    ranks, reliability = chosen.pop("ranks", False), chosen.pop("reliability", False)
    draws: Chosen = {name: chosen.pop(name) for name in ("resamples", "seed") if name in chosen}
    if bayes is not None and rule:
        raise cw.InputError("--bayes is a flagging rule of its own, so leave out --null and --multiplicity.")
    fit = getattr(cw, method)(cohort, **chosen)
    fit = fit.reflag(**rule) if rule else fit
    result: cw.Result = fit if bayes is None else fit.bayes(_bayes_rule(bayes))
    if ranks:
        result = result._with(tables={"ranks": fit.ranks(**draws)}, options={"ranks": True, **draws})
    if reliability:
        found = fit.reliability(**draws)
        result = result._with(
            tables={"reliability": found.centers}, options={"reliability": True, **draws}, line=repr(found),
            facts={"iur": found.iur},
        )  # fmt: skip
    return result


@o.with_flags(
    *o.INPUT,
    o.HORIZON,
    o.CAUSE,
    o.TIMES,
    _TEST,
    _STAGE2,
    o.TIES,
    o.RECURRENT,
    o.min_size(1),
    _BAYES,
    *_FLAGGING,
    *o.OUTPUT,
)
@click.command()
def smr(**_: Any) -> None:
    """Observed against expected events at each center."""
    analyse(partial(_ratio, "smr"))


@o.with_flags(
    *o.INPUT,
    o.HORIZON,
    o.CAUSE,
    o.TIMES,
    o.VARIANCE,
    o.INTERVAL,
    o.TIES,
    o.RECURRENT,
    o.min_size(20),
    *_FLAGGING,
    *o.OUTPUT,
)
@click.command()
def srr(**_: Any) -> None:
    """Directly standardized ratios, fit for ranking."""
    analyse(partial(_ratio, "srr"))


_DRAWS = o.flag("resamples", "Bootstrap draws.  [default: 1000]", int)


@o.with_flags(
    *o.INPUT,
    o.HORIZON,
    o.CAUSE,
    o.RECURRENT,
    o.min_size(20),
    *o.RULE,
    o.LEVEL,
    _DRAWS,
    *o.RESAMPLING,
    *o.OUTPUT,
)
@click.command()
def compare(**_: Any) -> None:
    """Where the SMR and the SRR disagree."""
    analyse(lambda cohort, chosen: cw.compare(cohort, **chosen))


@o.with_flags(*o.INPUT, o.HORIZON, o.CAUSE, o.LEVEL, *o.OUTPUT)
@click.command()
def diagnostics(**_: Any) -> None:
    """Check case mix, follow-up and the risk model."""
    analyse(lambda cohort, chosen: cw.diagnostics(cohort, **chosen))


_CENSORING = [
    o.flag("censoring-adjust", "The censoring model's covariates.  [default: --adjust]", o.FORMULA),
    o.flag("censoring-horizon", "Let the censoring model use follow-up to here.", float),
    o.flag(
        "center-weights", "equal, size, or A=2,B=1,... for the average center.  [default: equal]", o.Weights()
    ),
]


@o.with_flags(
    *o.INPUT,
    o.HORIZON,
    o.CAUSE,
    *_CENSORING,
    *o.MEAN_MODEL,
    o.VARIANCE,
    o.INTERVAL,
    o.min_size(25),
    *_FLAGGING,
    *o.OUTPUT,
)
@click.command()
def rmst(**_: Any) -> None:
    """How long patients stay event-free, by center."""
    analyse(partial(_ratio, "rmst"))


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
        "interval",
        "plug_in takes the variances as known, and conditional the baselines too.  [default: full]",
        ("full", "plug_in", "conditional"),
    ),
    o.switch("excess-incidence", "Make excess cumulative incidence the main table."),
    o.TIMES,
    o.flag(
        "center-weights",
        "How centers are averaged for excess incidence.  [default: equal]",
        ("equal", "size"),
    ),
    o.flag("incidence-variance", "The errors of excess incidence.  [default: delta]", ("delta", "bootstrap")),
    _DRAWS,
    *o.RESAMPLING,
]


def _by_cause(given: Any) -> dict[str, Any]:
    if isinstance(given, dict):
        return given
    pairs = [str(pair).partition("=") for pair in ([given] if isinstance(given, str) else given)]
    if not all(sign for _, sign, _ in pairs):
        raise cw.InputError('--cause-adjust takes CAUSE=FORMULA, such as "died=age + sex".')
    return {cause.strip(): formula for cause, _, formula in pairs}


def _frailty(cohort: "cw.Cohort", chosen: Chosen) -> "cw.Result":
    from centerwise._methods.frailty.correlation import score_test

    as_main = chosen.pop("excess_incidence", False)
    names = ("times", "incidence_variance", "center_weights", "resamples", "seed")
    incidence = {name.removeprefix("incidence_"): chosen.pop(name) for name in names if name in chosen}
    fit = cw.frailty(cohort, adjust=_by_cause(chosen.pop("cause_adjust", {})), **chosen)
    causes = fit._optimum.model.causes
    excess = fit.excess_incidence(**incidence)
    main, other = (excess, fit) if as_main else (fit, excess)
    result = main._with(companions=[other], options=excess._context.options | {"excess_incidence": as_main})
    if len(causes) == 2 and causes[0].sample.count > 2:
        test = score_test(*causes)
        return result._with(line=test.summary(), facts={"score_test": asdict(test)})
    return result


@o.with_flags(*o.INPUT, o.HORIZON, *_FRAILTY, o.LEVEL, *o.OUTPUT)
@click.command()
def frailty(**_: Any) -> None:
    """Random center effects for competing causes."""
    analyse(_frailty)


_LIMITS = [
    o.flag("restart", "The head start after a signal, as a share of the limit.  [default: 0.5]", float),
    o.flag("limit", "Your own limit, or two: for worse and for better.", o.Values(click.FLOAT)),
    o.flag("run-length", "Set limits by the mean time to a false alarm.", float),
    o.switch("match-case-mix", "Resample each center's limits from patients like its own."),
    o.flag("resamples", "Pseudo-centers of each size.  [default: 1000]", int),
    o.flag("reference", "Chart against a saved reference, which also names the columns.", metavar="FILE"),
    o.flag("save-reference", "Save the reference here. --out saves it as reference.json.", metavar="FILE"),
]


def _monitored(chosen: Chosen) -> "cw.Cohort":
    """A reference names the columns, so next month's command needs only the file."""
    from centerwise._inputs.cohort import cohort_of
    from centerwise._inputs.records import Records

    if "reference" not in chosen:
        return load_cohort(chosen)
    roles = cw.load_reference(chosen["reference"])._standard.roles
    roles = replace(replace(roles, adjust=None), **cohort_arguments(chosen))
    return cohort_of(Records(data_file(chosen), roles, absent_ok=True))


def _cusum(cohort: "cw.Cohort", chosen: Chosen) -> "cw.Result":
    target = chosen.pop("save_reference", None)
    result = cw.cusum(cohort, **chosen)
    if target is not None:
        say(f"Saved the reference to {result.reference.save(target)}")
    return result


@o.with_flags(
    *o.INPUT,
    o.HORIZON,
    o.CAUSE,
    *o.DEPENDENT,
    o.weighting("center"),
    *o.CHARTS,
    *_LIMITS,
    o.LEVEL,
    *o.RESAMPLING,
    *o.OUTPUT,
)
@click.command()
def cusum(**_: Any) -> None:
    """Monitor centers over calendar time."""
    analyse(_cusum, _monitored)
