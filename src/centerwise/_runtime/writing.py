"""Write under temporary names and then rename, so that a folder is all old or all new."""

import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from centerwise._errors import InputError


@contextmanager
def staged(folder: Path, stale: Collection[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder. Once it is filled, its files move into `folder` and the `stale` ones leave."""
    # Not from tempfile, whose folders are private: on Windows the files would stay so.
    scratch = folder / f".centerwise-{secrets.token_hex(6)}"
    try:
        (scratch / "new").mkdir(parents=True)
        yield scratch / "new"
        _swap(folder, scratch, stale)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _swap(folder: Path, scratch: Path, stale: Collection[str]) -> None:
    new = scratch / "new"
    names = sorted(path.relative_to(new).as_posix() for path in new.rglob("*") if path.is_file())
    leaving = [name for name in sorted(stale) if name not in names and (folder / name).is_file()]
    done: list[tuple[Path, Path]] = []
    target = folder
    try:
        for k, name in enumerate([*names, *leaving]):
            target, backup = folder / name, scratch / str(k)
            if name in leaving:
                os.replace(target, backup)
            else:
                _keep_copy(target, backup)
                target.parent.mkdir(exist_ok=True)
                os.replace(new / name, target)
            done.append((target, backup))
    except BaseException as error:
        _roll_back(done)
        if not isinstance(error, OSError):
            raise
        raise InputError(
            f"Cannot replace {target}: {error.strerror or error}. If it is open in Excel or another "
            f"program, close it and run again. Nothing in {folder} was changed."
        ) from None


def _keep_copy(target: Path, backup: Path) -> None:
    if target.exists():
        try:
            os.link(target, backup)
        except OSError:  # shared drives may have no hard links
            shutil.copy2(target, backup)


def _roll_back(done: list[tuple[Path, Path]]) -> None:
    for target, backup in reversed(done):
        with suppress(OSError):
            if backup.exists():
                os.replace(backup, target)
            else:
                target.unlink()


def write_text(path: Path, text: str) -> None:
    with staged(path.parent) as scratch:
        (scratch / path.name).write_text(text, encoding="utf-8")
