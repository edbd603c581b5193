"""The analysis commands, each built from a method's declared options."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import click

import centerwise as cw
from centerwise._cli import options as o
from centerwise._cli.running import (
    ROWS_WANTED,
    Chosen,
    analyse,
    cohort_arguments,
    data_file,
    load_cohort,
    say,
)
from centerwise._model.method import Method
from centerwise._model.options import Declared
from centerwise._profile.options import ProfileOptions, passed_on, steps


class Analysis(click.Command):
    """A command whose own flags were declared as options."""

    def __init__(self, name: str, help: str, declared: Sequence[Declared], run: Any) -> None:
        flags = [*o.INPUT, *map(o.declared_flag, declared), o.SCHEDULER, *o.OUTPUT]
        super().__init__(name, help=help, params=flags, callback=lambda **_: run())
        self.declared = declared


def method_command(method: Method) -> Analysis:
    declared = [*method.options.declared(), *method.extras.declared()]
    load = _named_by_reference if method.reference else load_cohort
    return Analysis(
        method.key, method.help, declared, partial(analyse, partial(_fit, method, declared), load)
    )


def _fit(method: Method, declared: Sequence[Declared], cohort: "cw.Cohort", chosen: Chosen) -> "cw.Result":
    settings = _with_pairs(chosen, declared)
    extras = method.extras(
        **{item.name: settings.pop(item.name) for item in method.extras.declared() if item.name in settings}
    )
    settings.setdefault("horizon", None)
    result: cw.Result = (
        method.command(method.fit, cohort, settings, extras)
        if method.command
        else method.fit(cohort, **settings)
    )
    return result


def _with_pairs(chosen: Chosen, declared: Sequence[Declared]) -> Chosen:
    """Turn repeated NAME=VALUE flags into mappings."""
    settings = dict(chosen)
    for item in declared:
        given = settings.get(item.name)
        if item.option.takes == "pairs" and given is not None and not isinstance(given, dict):
            pairs = [str(pair).partition("=") for pair in ([given] if isinstance(given, str) else given)]
            if not all(sign for _, sign, _ in pairs):
                raise cw.InputError(f"--{item.name.replace('_', '-')} takes {item.option.help}")
            settings[item.name] = {name.strip(): value for name, _, value in pairs}
    return settings


def _named_by_reference(chosen: Chosen) -> "cw.Cohort":
    """A reference names the columns, so a later command needs only the file."""
    from centerwise._inputs.cohort import cohort_of
    from centerwise._inputs.records import Records

    if "reference" not in chosen:
        return load_cohort(chosen)
    roles = replace(cw.load_reference(chosen["reference"])._roles, **cohort_arguments(chosen))
    return cohort_of(Records(data_file(chosen), roles, absent_ok=True))


def _profile(cohort: "cw.Cohort", chosen: Chosen) -> Any:
    from centerwise._profile.job import without_results

    with nullcontext() if click.get_current_context().meta[ROWS_WANTED] else without_results():
        return cw.profile(cohort, **chosen)


def profile_command() -> Analysis:
    able = ", ".join(key for key, (_, step) in steps().items() if step.lead is not None)
    helps = {
        "methods": f"Some of {', '.join(steps())}.",
        "primary": f"The measure that decides, chosen in advance: {able}.",
    }
    own = [
        replace(item, option=replace(item.option, help=helps.get(item.name, item.option.help)))
        for item in ProfileOptions.declared()
    ]
    declared = [*own, *passed_on()]
    run = partial(analyse, lambda cohort, chosen: _profile(cohort, _with_pairs(chosen, declared)))
    return Analysis("profile", "Run every measure, reach verdicts and write one report.", declared, run)


def _waiting_list(chosen: Chosen) -> "cw.Cohort":
    made = cw.simulate.waiting_list()
    hint = "" if click.get_current_context().params["out"] else " Add --out DIR for the report."
    say(f"These patients and programs are simulated.{hint}")
    chosen.update(horizon=made.horizon, history=made.history, dependent="transplant")
    chosen.update(dependent_adjust="score + blood_type", dependent_strata="center")
    chosen.update(title="A simulated transplant waiting list")
    answers = {"diabetes[0]": "no", "diabetes[1]": "yes"}
    chosen.update(labels={"age": "Age", "diabetes": "Diabetes", "blood_type": "Blood type"} | answers)
    return made.cohort()


@o.with_flags(o.OUT, o.FORMAT, o.FIGURES, *o.EXTRA_FILES, *o.DISCLOSURE, o.PROGRESS)
@click.command()
def demo(**_: Any) -> None:
    """Profile a simulated waiting list; needs no input."""
    analyse(lambda cohort, chosen: cw.profile(cohort, **chosen), _waiting_list)
