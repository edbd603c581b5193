"""A folder of Parquet files, read as one table."""

import hashlib
import os
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from centerwise._errors import InputError
from centerwise._inputs.formats.frames import checked_columns
from centerwise._inputs.formats.source import File, Source
from centerwise._inputs.labels import natural_order
from centerwise._runtime.memory import require_memory
from centerwise._runtime.messages import listing

_SUFFIXES = (".parquet", ".parq", ".pq")
_ROW_NUMBERS = ("__index_level_0__", "__null_dask_index__")  # left by pandas and Dask
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Member:
    """One file. `named` has the columns that its path gives, as in year=2020/part-0.parquet."""

    path: Path
    label: str
    stamp: tuple[int, int]
    rows: int
    types: dict[str, pl.DataType]
    named: dict[str, str | None]

    def read(self, types: dict[str, pl.DataType], rows: slice) -> pl.DataFrame:
        try:
            if _stamp(self.path) != self.stamp:
                raise InputError(f"{self.label} changed after it was first read. Build the Cohort again.")
            scan = _scan(self.path).slice(rows.start, rows.stop - rows.start)
            scan = scan.with_columns(pl.lit(text, pl.String).alias(name) for name, text in self.named.items())
            return scan.select(pl.nth(k).cast(kind) for k, kind in self._positions(types)).collect()
        except (OSError, pl.exceptions.PolarsError) as error:
            raise _unreadable(
                self.label, error, "On a cluster, each worker must see it at that path."
            ) from None

    def _positions(self, types: dict[str, pl.DataType]) -> list[tuple[int, pl.DataType]]:
        """By position, because polars takes some names for patterns."""
        names = [*self.types, *self.named]
        return [(names.index(name), kind) for name, kind in types.items()]

    @property
    def columns(self) -> list[str]:
        return [name for name in (*self.types, *self.named) if name not in _ROW_NUMBERS]


class Folder(Source):
    """Rows are counted through the files in the order of their names."""

    typed_text = True

    def __init__(self, file: File) -> None:
        super().__init__()
        self.file, root = file, Path(file.path).expanduser().resolve()
        self.label = root.name
        self.members = [_member(root, path) for path in _parquet_files(root)]
        if not self.members:
            raise InputError(
                f"{root} is a folder without Parquet files. Give the path of one data file, or of a folder "
                "of .parquet files."
            )
        self._stored = self.members[0].columns
        for member in self.members[1:]:
            _refuse_other_columns(self.members[0], member)
        self.row_guess = sum(member.rows for member in self.members)
        self.set_names(self._stored)

    def types(self, positions: Sequence[int]) -> dict[str, pl.DataType]:
        """For each of these columns, the type that holds every file's values."""
        return {self._stored[k]: self._common_type(self._stored[k]) for k in positions}

    def _common_type(self, name: str) -> pl.DataType:
        named = [member.named[name] for member in self.members if name in member.named]
        if len(named) == len(self.members):
            whole = all(text is None or (text.isdecimal() and str(int(text)) == text) for text in named)
            return pl.Int64() if whole else pl.String()
        found: dict[pl.DataType, Member] = {}
        for member in self.members:
            if member.rows and (kind := member.types.get(name, pl.String())) != pl.Null:
                found.setdefault(kind, member)
        if len(found) < 2:
            return next(iter(found), pl.Null())
        first, *others = found
        for kind in others:
            if _family(kind) != _family(first):
                raise InputError(
                    f"Column {name!r} holds {first} in {found[first].label}, but {kind} in "
                    f"{found[kind].label}. Write it with one type in every file."
                )
        if _family(first) == "text":
            return pl.String()
        return pl.concat(
            [pl.DataFrame(schema={name: kind}) for kind in found], how="vertical_relaxed"
        ).dtypes[0]

    def read(self, positions: Sequence[int], as_text: Collection[int]) -> list[pl.Series]:
        require_memory(
            (8 * len(positions) + 100) * self.row_guess,
            f"Analysing the {self.row_guess:,} rows of {self.label}",
            "Use fewer rows or a larger machine.",
        )
        if not positions:
            return []
        types = self.types(positions)
        frames = [member.read(types, slice(0, member.rows)) for member in self.members if member.rows]
        whole = pl.concat(frames) if frames else pl.DataFrame(schema=types)
        return checked_columns(self, positions, whole.get_columns())

    def fingerprint(self) -> dict[str, Any]:
        assert self.file is not None
        options = {name: value for name, value in asdict(self.file).items() if value is not None}
        return options | {"path": os.fspath(self.file.path), "sha256": self._digest()}

    def _digest(self) -> str | None:
        """None if a file has since changed or gone, which must not cost the user the results."""
        digest = hashlib.sha256()
        try:
            for member in self.members:
                if _stamp(member.path) != member.stamp:
                    return None
                with member.path.open("rb") as stream:
                    digest.update(
                        repr(member.named).encode() + hashlib.file_digest(stream, "sha256").digest()
                    )
        except OSError:
            return None
        return digest.hexdigest()


def _parquet_files(root: Path) -> list[Path]:
    """Without the bookkeeping that Spark and others leave under names such as _temporary."""
    found = [
        path
        for path in root.rglob("*")
        if path.suffix.lower() in _SUFFIXES
        and path.is_file()
        and not any(part.startswith(("_", ".")) for part in path.relative_to(root).parts)
    ]
    return sorted(found, key=lambda path: natural_order(path.as_posix()))


def _member(root: Path, path: Path) -> Member:
    label = path.relative_to(root.parent).as_posix()
    try:
        stamp, types = _stamp(path), dict(_scan(path).collect_schema())
        rows = int(_scan(path).select(pl.len()).collect().item())
    except (OSError, pl.exceptions.PolarsError) as error:
        raise _unreadable(label, error, "It may be damaged or cut short; export it again.") from None
    pairs = [part.partition("=") for part in path.relative_to(root).parts[:-1] if "=" in part]
    named = {
        name: None if text == _NO_VALUE else unquote(text) for name, _, text in pairs if name not in types
    }
    return Member(path, label, stamp, rows, types, named)


def _refuse_other_columns(first: Member, other: Member) -> None:
    for has, lacks in ((first, other), (other, first)):
        if names := sorted(set(has.columns) - set(lacks.columns)):
            raise InputError(
                f"The files' columns differ: {lacks.label} lacks {listing([repr(name) for name in names])}, "
                f"which {has.label} has. Give every file the same columns."
            )


def _family(kind: pl.DataType) -> object:
    """Types of one family mix safely: pandas writes whole numbers as decimals where one is missing."""
    if kind.is_numeric():
        return "number"
    if isinstance(kind, pl.String | pl.Categorical | pl.Enum):
        return "text"
    return ("moment", kind.time_zone) if isinstance(kind, pl.Datetime) else kind


def _scan(path: Path) -> pl.LazyFrame:
    return pl.scan_parquet(path, glob=False, hive_partitioning=False)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    # Machines that share a disk may not agree on fractions of a second.
    return status.st_size, int(status.st_mtime)


def _unreadable(label: str, error: Exception, fix: str) -> InputError:
    reason = str(error).strip().partition("\n")[0][:200]
    return InputError(f"{label} cannot be read as Parquet ({reason}). {fix}")
