"""Look at a file before analysing it."""

from typing import Any

import click

import centerwise as cw
from centerwise._cli import options as o
from centerwise._cli.running import cohort_arguments, data_file, require, say_assumed, working


@o.with_flags(*o.INPUT, o.flag("horizon", "Count events up to here.", float), o.CONFIG, *o.FILE)
@click.command()
def check(**_: Any) -> None:
    """Show a file's columns, or what would be analysed.

    With FILE alone, list the columns, point out likely codes for "unknown", placeholder dates and
    categories, and suggest a command. With --center, --time and --event, show the cohort that they give,
    or all of its problems at once.
    """
    with working() as chosen:
        from centerwise._runtime.messages import printable

        lines = _cohort(chosen) if {"center", "time", "event"} & set(chosen) else _columns(chosen)
        click.echo(printable("\n".join(lines)))


def _columns(chosen: dict[str, Any]) -> list[str]:
    from centerwise._cli.terminal import format_table
    from centerwise._inputs.survey.columns import column_table, survey
    from centerwise._inputs.survey.command import suggested_flags
    from centerwise._inputs.survey.findings import findings
    from centerwise._inputs.survey.roles import guess_roles
    from centerwise._inputs.table import Table
    from centerwise._runtime.shell import command_line

    # The suggested command has to read the file as this one did.
    reading = [
        word for flag in o.FILE if flag.name in chosen for word in (flag.opts[0], str(chosen[str(flag.name)]))
    ]
    file = data_file(chosen)
    table = Table(file)
    columns = survey(table)
    guess = guess_roles(columns)
    flags = [*suggested_flags(table, guess), *reading]
    say_assumed({"source": table.label, "assumed": table.source.assumed})
    lines = [
        f"{table.label}: {table.rows:,} rows, {len(columns):,} columns\n",
        format_table(column_table(columns)),
    ]
    for heading, found in findings(columns, guess).items():
        lines += [f"\n{heading}:", *(f"  {line}" for line in found)]
    return [
        *lines,
        "\nOnly familiar risk factors are suggested. Add any others that were known at entry.",
        "A command to start from. The roles are guessed from names; check them and fill in the capitals:",
        "  " + command_line(["centerwise", "profile", str(file.path), *flags, "--out", "report"]),
    ]


def _cohort(chosen: dict[str, Any]) -> list[str]:
    import numpy as np

    from centerwise._inputs.cohort import records_of
    from centerwise._inputs.records import Problems
    from centerwise._inputs.survey.review import concerns, row_flow
    from centerwise._measures.shared.study import Study
    from centerwise._runtime.messages import listing, recorded_warnings

    require(chosen, "data", "center", "event")
    cohort = cw.Cohort(data_file(chosen), **cohort_arguments(chosen))
    records, info, problems = records_of(cohort), cohort.info, Problems()
    say_assumed(info)
    sample = records.sample([records.adjust])
    follow = sample.sorted(records.course.stop)
    horizon = chosen.get("horizon", (follow.max() or 1) if records.roles.times else None)
    study = Study.open(records, horizon, [records.adjust], comparing=False, timed=False)
    with problems.noted():
        Study.open(records, horizon, [records.adjust], timed=False)
    events = []
    for outcome in records.causes.each():
        with problems.noted():
            note = " (favorable)" if outcome.favorable else ""
            events.append(f"{outcome.label}: {study.events(outcome).sum():,}{note}")
    problems.refuse_any()
    sizes, terms = sample.sizes, sample.design(records.adjust).coding.names
    in_rows = f" in {len(sample):,} rows" if len(sample) != info["patients"] else ""
    found = concerns(records, info, recorded_warnings())
    verdict = ["\nTo look at:", *(f"  {line}" for line in found)] if found else ["No problems found."]
    until, lengths = "", "none given (--time), so the outcome is yes or no"
    if study.timed:
        until = f", up to {horizon:g}"
        lengths = (
            f"{follow.min():g} to {follow.max():g} (median {np.median(follow):g}) {info['time_unit'] or ''}"
        )
    return [
        f"Rows:          {row_flow(info)}",
        f"Patients:      {info['patients']:,}{in_rows}",
        f"Centers:       {info['centers']:,}, of {sizes.min():,} to {sizes.max():,} patients (median "
        f"{np.median(sizes):g})",
        f"Events:        {', '.join(events)}{until}",
        f"Follow-up:     {lengths}",
        f"Terms:         {listing(terms, 15) or 'none'}",
        *verdict,
    ]
