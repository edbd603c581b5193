"""What to look at in a file before analysing it, each with the flag that deals with it."""

from centerwise._inputs.labels import label_text
from centerwise._inputs.survey import command, names
from centerwise._inputs.survey.columns import DATE, UNCLEAR_DATE, Column
from centerwise._inputs.survey.roles import Guess
from centerwise._runtime.messages import counted, listing
from centerwise._runtime.shell import command_line


def findings(columns: list[Column], guess: Guess) -> dict[str, list[str]]:
    """Sentences under their headings. A heading with nothing to say is left out."""
    sections = {
        "Columns that cannot be read": [column.refusal for column in columns if column.refusal],
        'Likely codes for "unknown"': _codes(columns, guess),
        "Dates": _placeholders(columns, guess) + _entry_and_exit(guess),
        "Outcome": _status(columns, guess) + _pairs(guess) + _repeats(guess),
        "Numbers that are probably categories": _categories(columns, guess),
    }
    return {heading: lines for heading, lines in sections.items() if lines}


def _codes(columns: list[Column], guess: Guess) -> list[str]:
    paired = {pair.event.name for pair in guess.pairs}
    lines = []
    for column in columns:
        is_status = column is guess.event or column.name in paired
        if codes := column.unknown_statuses() if is_status else column.codes:
            shown = listing([_with_label(column, code) for code in codes])
            rows = counted(int(column.rows_with(codes).sum()), "row")
            lines.append(
                f"{column.name} has {shown} in {rows}: {command_line(command.code_flags(column, codes))}"
            )
    return lines


def _with_label(column: Column, value: object) -> str:
    label = column.value_labels.get(value) if isinstance(value, int | float) else None
    return command.code_text(value) + (f" ({label})" if label else "")


def _placeholders(columns: list[Column], guess: Guess) -> list[str]:
    lines = []
    for column in columns:
        if column.kind == DATE and (days := command.placeholder_days(column)):
            fix = command_line(command.code_flags(column, days[:5]))
            if column is guess.exit and days[0] > "2000":
                fix = "if these patients are still followed, give the data's cut-off with --closing"
            rows = counted(int(column.placeholders().sum()), "row")
            lines.append(f"{column.name} has the placeholder {listing(days)} in {rows}: {fix}")
    return lines


def _entry_and_exit(guess: Guess) -> list[str]:
    entry, exit, lines = guess.entry, guess.exit, []
    if entry is None:
        return []
    if exit and exit.values.missing.any():
        rows = counted(int(exit.values.missing.sum()), "row")
        lines.append(
            f"{exit.name} is empty in {rows}: if these patients are still followed, give the data's cut-off "
            "with --closing"
        )
    if entry.is_day_number:
        lines.append(f"{entry.name} seems to hold day numbers: name the program that wrote them with --epoch")
    if entry.kind == UNCLEAR_DATE:
        lines.append(f"{entry.name} could be day first or month first: --date-format settles it")
    if guess.length and exit:
        flags = command_line(["--entry", entry.name, "--time", exit.name])
        lines.append(f"Follow-up can also come from the dates, which adds charts over the calendar: {flags}")
    elif guess.length:
        flags = command_line(["--entry", entry.name, "--time-unit", "UNIT"])
        lines.append(
            f"For charts over the calendar, add the entry date and the unit of {guess.length.name}: {flags}"
        )
    return lines


def _status(columns: list[Column], guess: Guess) -> list[str]:
    event = guess.event
    if event is None:
        return [
            f"{column.name} seems to be the date of an event. Add a column that is 1 where it has a date "
            "and 0 elsewhere, and name that with --event"
            for column in columns
            if (column.kind in (DATE, UNCLEAR_DATE) or column.is_day_number) and names.is_death(column.name)
        ]
    flags, lines = command.status_flags(event), []
    if "EVENT_VALUES" in flags:
        unknown = event.unknown_statuses()
        shown = listing([_with_label(event, v) for v in event.values.values if v not in unknown], 12)
        lines.append(f"{event.name} has the values {shown}: list in --causes each one that is not censoring")
    elif names.is_cdisc_censoring(event.name):
        lines.append(f"In {event.name}, by the CDISC standard, 0 is the event: --causes 0")
    if "" in flags:
        rows = counted(int(event.values.missing.sum()), "row")
        lines.append(f'{event.name} is blank in {rows}: if that means no event, --censored ""')
    return lines


def _pairs(guess: Guess) -> list[str]:
    if len(guess.pairs) < 2:
        return []
    shown = listing([f"{pair.event.name} with {pair.time.name}" for pair in guess.pairs], 12)
    lines = [f"Events and times that pair up: {shown}"]
    death = next((pair for pair in guess.pairs if names.is_death(pair.event.name)), None)
    for pair in guess.pairs:
        if death and not names.is_death(pair.event.name) and not names.is_composite(pair.event.name):
            events, times = f"{pair.event.name},{death.event.name}", f"{pair.time.name},{death.time.name}"
            flags = command_line(["--event", events, "--time", times])
            lines.append(f"For {pair.event.name}, with death as a competing risk: {flags}")
    return lines


def _repeats(guess: Guess) -> list[str]:
    if guess.parameter:
        shown = listing([label_text(value) for value in guess.parameter.values.values], 12)
        return [f"{guess.parameter.name} stacks several outcomes ({shown}): keep one with --where"]
    patient = guess.id
    if patient is None or guess.start:
        return []
    rows = int((~patient.values.missing).sum())
    # Patients are often numbered afresh in each center.
    centers = guess.center.values.codes + 1 if guess.center else 0
    keys = (centers * patient.distinct + patient.values.codes)[~patient.values.missing]
    if patient.distinct == rows or len(set(keys.tolist())) == rows:
        return []
    return [
        f"{patient.name} has {patient.distinct:,} values in {rows:,} rows. Each row counts as a patient, "
        "unless --id and --start say that rows are periods of follow-up"
    ]


def _categories(columns: list[Column], guess: Guess) -> list[str]:
    roles = guess.role_names()
    return [
        f"{column.name} has the values {listing([label_text(x) for x in column.known_points], 8)}: in "
        f"--adjust, write {command.term(column)}"
        for column in columns
        if column.name not in roles and could_adjust_for(column.name) and column.is_coded_category()
    ]


def could_adjust_for(name: str) -> bool:
    barred = names.is_later(name) or names.is_id(name) or names.is_date(name)
    return not barred and names.center_rank(name) is None
