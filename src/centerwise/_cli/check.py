"""Look at a file before analysing it."""

import shlex
from typing import Any

import click

import centerwise as cw
from centerwise._cli import options as o
from centerwise._cli.running import data_file, require, say_assumed, take, working


@o.with_flags(*o.INPUT, o.flag("horizon", "Count events up to here.", float), o.CONFIG, *o.FILE)
@click.command()
def check(**_: Any) -> None:
    """Show a file's columns, or what would be analysed.

    With FILE alone, list the columns and suggest a command. With --center, --time and --event, show the
    cohort that they give, or all of its problems at once.
    """
    with working() as chosen:
        from centerwise._runtime.messages import printable

        lines = _cohort(chosen) if {"center", "time", "event"} & set(chosen) else _columns(chosen)
        click.echo(printable("\n".join(lines)))


def _columns(chosen: dict[str, Any]) -> list[str]:
    from centerwise._cli.terminal import format_table
    from centerwise._inputs.survey import column_table, guess_roles, survey
    from centerwise._inputs.table import Table

    file = data_file(chosen)
    table = Table(file)
    columns = survey(table)
    say_assumed({"source": table.label, "assumed": table.source.assumed})
    flags = [
        word for name, value in guess_roles(columns, table.rows).items() for word in (f"--{name}", value)
    ]
    return [
        f"{table.label}: {table.rows:,} rows, {len(columns):,} columns\n",
        format_table(column_table(columns)),
        "\nA command to start from. The roles are guessed from names; check them and fill in the capitals:",
        "  " + shlex.join(["centerwise", "profile", str(file.path), *flags, "--out", "report"]),
    ]


def _cohort(chosen: dict[str, Any]) -> list[str]:
    import numpy as np

    from centerwise._inputs.cohort import records_of
    from centerwise._inputs.records import Problems
    from centerwise._methods.study import Study
    from centerwise._runtime.messages import listing

    require(chosen, "data", "center", "time", "event")
    cohort = cw.Cohort(data_file(chosen), **take(chosen, o.COHORT))
    records, info, problems = records_of(cohort), cohort.info, Problems()
    say_assumed(info)
    sample = records.sample([records.adjust])
    follow = sample.sorted(records.times.stop)
    study = Study.open(records, chosen.get("horizon", follow.max() or 1), [records.adjust], comparing=False)
    with problems.noted():
        Study.open(records, study.follow.horizon, [records.adjust])
    events = []
    for outcome in records.causes.each():
        with problems.noted():
            events.append(
                f"{outcome.label}: {study.events(outcome).sum():,}" + " (favorable)" * outcome.favorable
            )
    problems.refuse_any()
    sizes, terms = sample.sizes, sample.design(records.adjust).coding.names
    dropped = ", ".join(f"{name} {count:,}" for name, count in info["dropped_by_column"].items())
    return [
        f"Patients:      {info['patients']:,}"
        + f" in {len(sample):,} rows" * (len(sample) != info["patients"]),
        f"Centers:       {info['centers']:,}, of {sizes.min():,} to {sizes.max():,} patients (median "
        f"{np.median(sizes):g})",
        f"Events:        {', '.join(events)}, up to {study.follow.horizon:g}",
        f"Follow-up:     {follow.min():g} to {follow.max():g} (median {np.median(follow):g}) "
        f"{info['time_unit'] or ''}",
        f"Terms:         {listing(terms, 15) or 'none'}",
        f"Dropped rows:  {info['dropped_rows']:,}" + f" (missing: {dropped})" * bool(dropped),
        "No problems found.",
    ]
