"""The envelope of a saved reference: versioned JSON with a checksum, and no patient rows."""

import hashlib
import json
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from centerwise._errors import InputError
from centerwise._inputs.roles import Roles
from centerwise._measures.registry import METHODS
from centerwise._results.base import Immutable
from centerwise._runtime.memory import require_memory
from centerwise._runtime.serial import jsonable
from centerwise._runtime.writing import write_text
from centerwise._version import __version__

_Kind = TypeVar("_Kind", bound="SavedReference")


class SavedReference(Immutable, ABC):
    # Raise a version only with a migration and a sample in tests/stored.
    """A fitted standard that later data can be measured against. It holds no patient rows."""

    _FORMAT: ClassVar[str]
    _VERSION: ClassVar[int]

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the reference as JSON, for `load_reference` or `--reference`.

        Args:
            path: The file to write.

        Returns:
            Its path.
        """
        write_text(Path(path).expanduser(), self._text())
        return Path(path).expanduser()

    @property
    @abstractmethod
    def _roles(self) -> Roles:
        """The columns that it was fitted on, so that a later command needs only the file."""

    @abstractmethod
    def _content(self) -> Mapping[str, Any]: ...

    @classmethod
    @abstractmethod
    def _restored(cls, content: dict[str, Any], version: int) -> Self: ...

    def _text(self) -> str:
        content = jsonable(self._content())
        head = {"format": self._FORMAT, "format_version": self._VERSION, "written_by": __version__}
        return json.dumps({**head, "sha256": _digest(content), **content}, indent=1) + "\n"


def _digest(content: dict[str, Any]) -> str:
    # Other JSON tools may rewrite 2.0 as 2, or reorder keys, without changing the meaning.
    numbers_as_floats = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(numbers_as_floats, sort_keys=True).encode()).hexdigest()


def load_reference(path: str | os.PathLike[str]) -> Any:
    """Read a reference that `result.reference.save` wrote.

    Args:
        path: The JSON file.

    Returns:
        The reference, to pass as `reference=` to the function that made it.

    Examples:
        >>> import centerwise as cw
        >>> cohort = cw.simulate.waiting_list(3000, centers=10).cohort()
        >>> path = cw.smr(cohort, horizon=365).reference.save("reference.json")
        >>> later = cw.simulate.waiting_list(2000, centers=10, seed=1).data
        >>> len(cw.smr(later, reference=cw.load_reference(path)).centers)
        10
    """
    version, kinds = None, dict(method.reference for method in METHODS.values() if method.reference)
    try:
        file = Path(path).expanduser()
        require_memory(20 * file.stat().st_size, f"Reading {path}", "It is not a reference.")
        content = json.loads(file.read_bytes())
        version, name = content.pop("format_version"), content.pop("format")
        if name not in kinds:
            raise ValueError("it is another kind of file")
        kind = kinds[name]()
        if version not in range(1, kind._VERSION + 1):
            raise InputError(
                f"{path} has format version {version!r}, and centerwise {__version__} reads versions up to "
                f"{kind._VERSION}. Upgrade centerwise."
            )
        del content["written_by"]
        if content.pop("sha256") != _digest(content):
            raise ValueError("its contents do not match its checksum")
        return kind._restored(content, version)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot open the reference {path}: {error.strerror}.") from None
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged, or is not a reference of format version {version or 1} "
            f"({str(error)[:80]}). Restore it from a copy, or fit and save a new one."
        ) from None


def reference_of_kind(given: Any, kind: type[_Kind]) -> _Kind:
    """From a path or a loaded reference."""
    loaded = given if isinstance(given, SavedReference) else load_reference(given)
    if not isinstance(loaded, kind):
        raise InputError(f"reference is a {loaded._FORMAT}, and this measure needs a {kind._FORMAT}.")
    return loaded
