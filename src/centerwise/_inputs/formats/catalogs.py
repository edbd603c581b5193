"""SAS format catalogs, which hold the value labels that a SAS data set only names."""

import re
from pathlib import Path

from centerwise._inputs.formats.calendars import format_name, is_sas_time_format

_BUILT_IN = re.compile(
    r"\$?|\$(CHAR|F|ASCII|EBCDIC|BINARY|HEX|OCTAL|QUOTE|REVERJ|REVERS|UPCASE|VARYING|CSTR|MSGCASE|UTF8X)"
    r"|BEST[DX]?|BINARY|COMMAX?|D|DOLLARX?|E|EUROX?|F|FLOAT|FRACT|HEX|IB|IBR|IEEE|NEGPAREN|NUMX|OCTAL|ODDSR"
    r"|PD|PERCENTN?|PIB|PK|PVALUE|RB|ROMAN|SSN|S370F[A-Z]*|WORDF|WORDS|YEN|Z|ZD|NL(BEST|MN|NUM|PCT|PVAL)[A-Z]*"
)


def user_format(display: str | None) -> str | None:
    """The name of a format that SAS itself does not define."""
    name = format_name(display or "")
    return None if _BUILT_IN.fullmatch(name) or is_sas_time_format(name) else name


def catalogs_beside(path: Path) -> list[Path]:
    """The data set's own catalog, else SAS's default one, else any others in its folder."""
    try:
        found = sorted(
            other
            for other in path.parent.iterdir()
            if other.suffix.lower() == ".sas7bcat" and not other.name.startswith(".") and other.is_file()
        )
    except OSError:
        return []
    for stem in (path.stem.lower(), "formats"):
        if named := [other for other in found if other.stem.lower() == stem]:
            return named[:1]
    return found
