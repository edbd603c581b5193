"""One reader for each kind of file or table. Readers fetch cells; they do not interpret them."""

import os
from collections.abc import Collection
from pathlib import Path

from centerwise._errors import InputError
from centerwise._inputs.formats.delimited import Delimited
from centerwise._inputs.formats.frames import Columnar, Frame
from centerwise._inputs.formats.source import File, Source
from centerwise._inputs.formats.statistical import KINDS, Statistical

_BY_START = {
    b"PAR1": "Parquet",
    b"ARROW1": "Feather",
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"HEADER RECORD*******LIB": "xport",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
}


def open_source(data: object, wanted: Collection[str] = ()) -> Source:
    """`wanted` names columns that should be there, which helps to find the header."""
    if isinstance(data, str | os.PathLike):
        data = File(data)
    if not isinstance(data, File):
        return Frame(data)
    path = Path(data.path).expanduser()
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file. Give the path of one data file.")
        with path.open("rb") as stream:
            start = stream.read(64)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot open {path}: {getattr(error, 'strerror', None) or error}.") from None
    # The content decides: files are often saved under another format's extension.
    kind = next((kind for mark, kind in _BY_START.items() if start.startswith(mark)), None)
    if kind is None and path.suffix.lower() == ".dta" and b"\0" in start:
        kind = "dta"  # Stata's older formats have no signature
    if kind == "Excel":
        from centerwise._inputs.formats.excel import Workbook

        return Workbook(data, wanted)
    if kind in KINDS:
        return Statistical(data, kind)
    if kind in ("Parquet", "Feather"):
        return Columnar(data, kind)
    return Delimited(data, wanted)
