"""A data file inside a zip archive. It is on disk, in a private folder, only while it is being read."""

import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath

import polars as pl

from centerwise._errors import InputError
from centerwise._inputs.formats.choosing import CHOOSE, by_columns, by_name
from centerwise._inputs.formats.compression import refuse_bomb
from centerwise._inputs.formats.header import names_found
from centerwise._inputs.formats.source import File, FileSource, name_key
from centerwise._runtime.arrays import Ints
from centerwise._runtime.memory import require_memory
from centerwise._runtime.messages import listing

_MOST_FILES = 50
_CLUTTER = re.compile(r"(^|/)(__macosx/|\.[^./]|~\$|thumbs\.db$|desktop\.ini$)")
_NOT_DATA = re.compile(
    r"(^|/)(read[-_ ]?me|licen[cs]e)(?![a-z])[^/]*$"
    r"|\.(pdf|docx?|rtf|pptx?|md|html?|xml|json|png|jpe?g|log|sas|sps|do|r|rmd|py|sas7bcat)$"
)
_FIX = "Unzip it, and give the path of the data file."

Opener = Callable[[File, Collection[str]], FileSource]


def is_workbook(path: Path) -> bool:
    """Excel and OpenDocument workbooks are zip archives too."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = {name.replace("\\", "/").lower() for name in archive.namelist()}
    except Exception:  # damaged: the name decides which reader says so
        return path.suffix.lower().startswith((".xl", ".ods"))
    return bool(names & {"xl/workbook.xml", "xl/workbook.bin"}) or {"mimetype", "content.xml"} <= names


def _as_path(member: str) -> PurePosixPath:
    return PurePosixPath(member.replace("\\", "/"))


class Zipped(FileSource):
    def __init__(self, file: File, wanted: Collection[str], open_file: Opener) -> None:
        super().__init__(file)
        with self.reading("a zip archive"), zipfile.ZipFile(self.path) as archive:
            members = [item.filename for item in archive.infolist() if not item.is_dir()]
            unpacked = sum(item.file_size for item in archive.infolist())
        refuse_bomb(self.label, self.path.stat().st_size, unpacked)
        members = [name for name in members if not _CLUTTER.search(str(_as_path(name)).lower())]
        self._catalogs = [name for name in members if name.lower().endswith(".sas7bcat")]
        candidates, inner = self._candidates(members, file)
        sources = self._open_each(candidates, inner, wanted, open_file)
        headers = {name: source.names for name, source in sources.items()}
        self._member = by_columns(self.label, "data file", headers, wanted)
        self._inner = sources[self._member]
        if not self._inner.has_sheets and inner.sheet != _as_path(self._member).stem:
            by_name(self.label, "data file", candidates, inner.sheet)  # refuses a name that nothing has
        self._stand_for(self._inner)

    def _candidates(self, members: list[str], file: File) -> tuple[list[str], File]:
        """The members that may be meant, and the options that are left for the member's own reader."""
        if len(set(members)) < len(members):
            raise InputError(f"{self.label} holds several files of the same name. {_FIX}")
        data = [name for name in members if not _NOT_DATA.search(str(_as_path(name)).lower())]
        if not data:
            raise InputError(f"{self.label} holds no data file, only: {listing(members) or 'nothing'}.")
        if file.sheet is None:
            return data, file
        asked = name_key(str(file.sheet))
        named = [name for name in data if asked in (name_key(name), name_key(_as_path(name).name))]
        if not named and len(data) == 1:
            return data, file  # it names a sheet or a data frame of that one file
        named = named or [name for name in data if asked == name_key(_as_path(name).stem)]
        if named:
            return named, replace(file, sheet=None)
        return by_name(self.label, "data file", data, file.sheet), replace(file, sheet=None)

    def _open_each(
        self, members: list[str], file: File, wanted: Collection[str], open_file: Opener
    ) -> dict[str, FileSource]:
        if len(members) > _MOST_FILES:
            raise InputError(f"{self.label} holds {len(members):,} data files: {listing(members)}. {CHOOSE}")
        sources, failures = {}, []
        for member in members:
            try:
                with self._unpacked(member) as path:
                    sources[member] = open_file(replace(file, path=path), wanted)
            except InputError as error:
                failures.append(str(error) if str(error).startswith(self.label) else f"{self.label}: {error}")
        has_columns = [
            names_found(source.names, wanted) == names_found(list(wanted), wanted)
            for source in sources.values()
        ]
        if failures and not any(has_columns):  # the file that failed is probably the one meant
            raise InputError(failures[0])
        self.notices += [f"{failure} That file was passed over." for failure in failures]
        return sources

    def _stand_for(self, inner: FileSource) -> None:
        self.label = inner.label = f"{self.label} ({self._member})"
        self.names, self.row_guess, self.decimal_hint = inner.names, inner.row_guess, inner.decimal_hint
        self.typed_text, self.numbers_are_floats = inner.typed_text, inner.numbers_are_floats
        # Shared, not copied: readers add to these as they go.
        self.assumed, self.categories = inner.assumed, inner.categories
        self.value_labels, self.column_labels = inner.value_labels, inner.column_labels
        self.assumed["file"] = self._member

    @contextmanager
    def _unpacked(self, member: str, with_catalogs: bool = True) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix="centerwise-") as folder:
            with self.reading("a zip archive"), zipfile.ZipFile(self.path) as archive:
                path = self._extract(archive, member, Path(folder))
                if with_catalogs and path.suffix.lower() in (".sas7bdat", ".xpt"):
                    self._gather_catalogs(archive, member, Path(folder))
            yield path

    def _gather_catalogs(self, archive: zipfile.ZipFile, member: str, folder: Path) -> None:
        beside = [name for name in self._catalogs if _as_path(name).parent == _as_path(member).parent]
        if not beside and len(self._catalogs) == 1:
            beside = self._catalogs
        for name in beside[:_MOST_FILES]:
            self._extract(archive, name, folder)
        if not beside:
            for path in self.path.parent.iterdir():
                if path.suffix.lower() == ".sas7bcat" and path.is_file():
                    shutil.copy(path, folder)

    def _extract(self, archive: zipfile.ZipFile, member: str, folder: Path) -> Path:
        item = archive.getinfo(member)
        if item.flag_bits & 1:
            raise InputError(f"{self.label}: {member} is encrypted with a password. {_FIX}")
        usual = item.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        if not usual and item.compress_type not in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
            raise InputError(f"{self.label}: {member} is packed by a method that cannot be read here. {_FIX}")
        require_memory(2 * item.file_size, f"{self.label}: unpacking {member}", _FIX)
        if item.file_size > shutil.disk_usage(folder).free:
            raise InputError(f"{self.label}: the temporary folder has no room for {member}. {_FIX}")
        # Only the last part of the name is used, so that no member lands outside the folder.
        path = folder / re.sub(r"[^\w .()-]", "_", _as_path(member).name)[-100:]
        with archive.open(item) as packed, path.open("wb") as stream:
            # For bzip2 and LZMA, zipfile unpacks all that it is fed, whatever size the archive declares.
            step = 1 << 20 if usual else 64
            packed.MIN_READ_SIZE = step  # type: ignore[attr-defined]
            shutil.copyfileobj(packed, stream, step)
        return path

    def read(self, positions: Sequence[int], as_text: Collection[int]) -> list[pl.Series]:
        self.give_notices()
        with self._unpacked(self._member, with_catalogs=False) as path:
            self._inner.move_to(path)
            return self._inner.read(positions, as_text)

    def text_positions(self) -> Sequence[int]:
        return self._inner.text_positions()

    def locate(self, rows: Ints) -> tuple[str, Ints]:
        return self._inner.locate(rows)
