"""Files packed with gzip, bzip2, xz or Zstandard."""

import bz2
import gzip
import importlib
import lzma
import re
import sys
from pathlib import Path
from typing import IO, cast

from centerwise._errors import InputError
from centerwise._runtime.memory import available_memory, require_memory

_PIECE = 1 << 24
# The bytes and the columns parsed from them are held together.
_WORKING_COPIES = 2.5
_FIX = "Export only the columns that are needed, or save it as Parquet."
# Tables of patients pack some tens of times over. Far more than that is one pattern repeated.
_MOST_PACKING, _HARMLESS_BYTES = 500, 250e6
_BZIP2 = re.compile(rb"BZh[1-9]1AY&SY")


def _unpacking(path: Path) -> IO[bytes] | None:
    with path.open("rb") as stream:
        start = stream.read(10)
    if start.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.open(path))
    if _BZIP2.match(start):
        return bz2.open(path)
    if start.startswith(b"\xfd7zXZ\0"):
        return lzma.open(path)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        zstd = importlib.import_module(
            "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
        )
        return cast(IO[bytes], zstd.open(path))
    return None


def unpacked_start(path: Path) -> bytes:
    """The first bytes of the content. Empty for a damaged file, which its reader will report."""
    try:
        with _unpacking(path) or path.open("rb") as stream:
            return stream.read(64)
    except Exception:  # each library has errors of its own
        return b""


def refuse_bomb(label: str, packed: int, unpacked: int) -> None:
    if unpacked > _HARMLESS_BYTES and unpacked > _MOST_PACKING * packed:
        raise InputError(
            f"{label} unpacks to over {_MOST_PACKING} times its size, and needs at least "
            f"{unpacked / 1e9:.1f} GB of memory. If it really is a table, save it without compression."
        )


def read_bytes(path: Path) -> bytes:
    packed = path.stat().st_size
    stream = _unpacking(path)
    if stream is None:
        require_memory(_WORKING_COPIES * packed, f"Reading {path.name}", _FIX)
        return path.read_bytes()
    # Measure first: a small archive can unpack to more than the machine has.
    size, room = 0, available_memory()
    with stream:
        while _WORKING_COPIES * size <= room and (piece := stream.read(_PIECE)):
            size += len(piece)
            refuse_bomb(path.name, packed, size)
        require_memory(_WORKING_COPIES * size, f"Unpacking just the start of {path.name}", _FIX)
        stream.seek(0)
        return stream.read(size)
