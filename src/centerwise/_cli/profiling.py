"""The commands that run every method: profile, and demo."""

from typing import Any

import click

import centerwise as cw
from centerwise._cli import options as o
from centerwise._cli.running import Chosen, analyse, say

_PROFILE = [
    o.flag("cause", "One cause, or several to pool.  [default: each cause]", o.Values()),
    o.flag("methods", "Some of smr, srr, rmst, lognormal, gamma, cusum, diagnostics.", o.Values()),
    *o.RULE,
    o.flag("min-size", "Centers with fewer patients are not assessed by SMR, SRR or RMST.", int),
    o.RECURRENT,
    *o.MEAN_MODEL,
    o.flag(
        "frailty-interval",
        "plug_in takes the frailty variances as known.  [default: full]",
        ("full", "plug_in"),
    ),
    *o.DEPENDENT,
    o.weighting("reference"),
    *o.CHARTS,
    o.flag("resamples", "Pseudo-centers of each size, for the CUSUM's limits.  [default: 1000]", int),
    o.flag("title", "The report's heading."),
]


@o.with_flags(*o.INPUT, o.HORIZON, *_PROFILE, o.LEVEL, *o.RESAMPLING, *o.OUTPUT)
@click.command()
def profile(**_: Any) -> None:
    """Run every method and write one report."""
    analyse(lambda cohort, chosen: cw.profile(cohort, **chosen))


def _waiting_list(chosen: Chosen) -> "cw.Cohort":
    made = cw.simulate.waiting_list()
    hint = "" if click.get_current_context().params["out"] else " Add --out DIR for the report."
    say(f"These patients and programs are simulated.{hint}")
    chosen.update(horizon=made.horizon, history=made.history, dependent="transplant")
    chosen.update(dependent_adjust="score + blood_type", dependent_strata="center")
    chosen.update(title="A simulated transplant waiting list")
    return made.cohort()


@o.with_flags(o.OUT, o.FORMAT, o.FIGURES, *o.DISCLOSURE, o.PROGRESS)
@click.command()
def demo(**_: Any) -> None:
    """Profile a simulated waiting list; needs no input."""
    analyse(lambda cohort, chosen: cw.profile(cohort, **chosen), _waiting_list)
