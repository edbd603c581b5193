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
