"""Pick one table from a file that holds several: sheets, R data frames or zipped files."""

from collections.abc import Collection, Mapping, Sequence

from centerwise._errors import InputError
from centerwise._inputs.formats.header import names_found
from centerwise._inputs.formats.source import name_key
from centerwise._runtime.messages import listing

CHOOSE = "Choose one with --sheet, or cw.File(path, sheet=...)."


def by_name(label: str, noun: str, names: Sequence[str], sheet: str | int | None) -> list[str]:
    """The tables that `sheet` leaves open: all of them, or the one that it names or counts to."""
    if sheet is None:
        return list(names)
    chosen = [name for name in names if name == sheet]
    chosen = chosen or [name for name in names if name_key(name) == name_key(str(sheet))]
    chosen = chosen or [name for k, name in enumerate(names) if str(k + 1) == str(sheet)]
    if not chosen:
        raise InputError(
            f"{label} has no {noun} {sheet!r}. Its {noun}s are {listing(names, 10)}, counted from 1."
        )
    return chosen


def by_columns(label: str, noun: str, columns: Mapping[str, Sequence[str]], wanted: Collection[str]) -> str:
    """The one table that has most of the wanted columns."""
    found = {name: names_found(header, wanted) for name, header in columns.items()}
    most = max(found.values())
    best = [name for name in found if found[name] == most]
    if len(best) > 1:
        which = " with these columns" if most else ""
        raise InputError(f"{label} holds several {noun}s{which}: {listing(best, 10)}. {CHOOSE}")
    return best[0]
