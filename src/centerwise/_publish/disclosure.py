"""What a copy for others may show."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from centerwise._errors import InputError
from centerwise._inputs.labels import label_text
from centerwise._publish.anonymity import extend_key, find_center, key_text, read_key, rename
from centerwise._publish.content import Publication
from centerwise._publish.suppression import suppress
from centerwise._runtime.messages import counted
from centerwise._runtime.options import whole
from centerwise._runtime.writing import write_text

_WITHHELD = "withheld from this copy, since the text may name centers or small counts"


@dataclass(frozen=True)
class Disclosure:
    suppress: int | None = None
    anonymize: bool = False
    only: Any = None
    key: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        if self.suppress is not None:
            whole("suppress", self.suppress, 2)
        if self.key is not None and not self.anonymize:
            raise InputError("key is where anonymize keeps its codes, so it needs anonymize (--anonymize).")

    def __bool__(self) -> bool:
        return self.suppress is not None or self.anonymize or self.only is not None

    def over(self, default: "Disclosure") -> "Disclosure":
        given = {
            name: value for name, value in vars(self).items() if value is not None and value is not False
        }
        return replace(default, **given)

    def key_path(self, folder: Path | None) -> Path | None:
        """Beside the folder by default: inside, it would be published along with the codes."""
        if self.key is not None:
            return Path(self.key).expanduser()
        if folder is None or not self.anonymize:
            return None
        return folder.resolve().parent / f"{folder.resolve().name}-key.csv"

    def codes(self, labels: list[Any], folder: Path | None, preferred: Mapping[str, str]) -> dict[str, str]:
        """Centers keep the codes that the key file already has, and new ones are added to it."""
        if not self.anonymize and self.only is None:
            return {}
        if self.only is not None:
            find_center(labels, self.only)
        path = self.key_path(folder)
        known = read_key(path) if path else {}
        key = extend_key(labels, known, preferred)
        if path and key != known:
            write_text(path, key_text(key))
        return key

    def apply(self, publication: Publication, codes: Mapping[str, str]) -> Publication:
        if not self:
            return publication
        own = None if self.only is None else find_center(publication.labels, self.only)
        if self.suppress is not None:
            publication = suppress(publication, int(self.suppress))
        if codes:
            publication = rename(publication, codes, own)
        options = {"suppress": self.suppress, "anonymize": self.anonymize or None}
        options |= {"only": None if own is None else label_text(own)}  # type: ignore[dict-item]
        options = {name: value for name, value in options.items() if value is not None}
        record = publication.run
        return replace(
            publication,
            parts=[replace(part, info=_without_quotes(part.info)) for part in publication.parts],
            info=_without_quotes(publication.info) | options,
            run=lambda: (run := record()) | {"options": run["options"] | options},
            skipped=[
                s if s.general else s._replace(reason=f"The reason is {_WITHHELD}.")
                for s in publication.skipped
            ],
            files={},
        )


def _without_quotes(info: dict[str, Any]) -> dict[str, Any]:
    count = len(info["warnings"])
    return info | {"warnings": [f"{counted(count, 'warning')} {_WITHHELD}."] * bool(count)}
