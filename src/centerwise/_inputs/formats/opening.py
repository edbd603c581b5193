"""Choose the reader for a file or table."""

import os
import re
from collections.abc import Collection
from pathlib import Path

from centerwise._errors import InputError
from centerwise._inputs.formats.compression import unpacked_start
from centerwise._inputs.formats.delimited import Delimited
from centerwise._inputs.formats.folder import Folder
from centerwise._inputs.formats.frames import Columnar, Frame
from centerwise._inputs.formats.partitioned import Partitioned, is_partitioned
from centerwise._inputs.formats.source import File, FileSource, Source
from centerwise._inputs.formats.statistical import KINDS, Statistical
from centerwise._inputs.formats.zipped import Zipped, is_workbook

_BY_START = {
    b"PAR1": "Parquet",
    b"ARROW1": "Feather",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"\xd0\xcf\x11\xe0": "Excel",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    bytes(12) + b"\xc2\xea\x81\x63": "sas7bcat",
    b"HEADER RECORD*******LIB": "xport",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
}
# A workspace's mark, or a single object's layout and format version.
_R_START = re.compile(
    rb"RD[XAB][23]\r?\n[XAB]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n"
)


def open_source(data: object, wanted: Collection[str] = ()) -> Source:
    """`wanted` names columns that should be there, which helps to find the header."""
    if isinstance(data, Source):
        return data
    if isinstance(data, str | os.PathLike):
        data = File(data)
    if not isinstance(data, File):
        return Partitioned(data) if is_partitioned(data) else Frame(data)
    if os.path.isdir(os.path.expanduser(data.path)):
        return Folder(data)
    kind = _kind_of(Path(data.path).expanduser())
    return Zipped(data, wanted, _open_unzipped) if kind == "zip" else _open_as(kind, data, wanted)


def _open_unzipped(file: File, wanted: Collection[str]) -> FileSource:
    path = Path(file.path)
    kind = _kind_of(path)
    if kind == "zip":
        raise InputError(f"{path.name} is a zip archive nested in another. Unzip the outer one first.")
    return _open_as(kind, file, wanted)


def _kind_of(path: Path) -> str:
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
    if kind == "zip" and is_workbook(path):
        return "Excel"
    if kind is None:
        content = unpacked_start(path)
        is_damaged_r = not content and path.suffix.lower() in (".rds", ".rda", ".rdata")
        return "R" if _R_START.match(content) or is_damaged_r else "text"
    return kind


def _open_as(kind: str, file: File, wanted: Collection[str]) -> FileSource:
    if kind == "Excel":
        from centerwise._inputs.formats.excel import Workbook

        return Workbook(file, wanted)
    if kind == "R":
        from centerwise._inputs.formats.r_files import RFile

        return RFile(file, wanted)
    if kind == "sas7bcat":
        raise InputError(
            f"{Path(file.path).name} is a SAS format catalog, which holds labels and no rows. Give the data "
            "set, and name the catalog with --catalog or cw.File(path, catalog=...)."
        )
    if kind in KINDS:
        return Statistical(file, kind)
    if kind in ("Parquet", "Feather"):
        return Columnar(file, kind)
    return Delimited(file, wanted)
