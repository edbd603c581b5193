"""One command for each method."""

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
