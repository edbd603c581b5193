"""What a copy for others may show."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from centerwise._disclosure.codes import Renaming, extend_key, find_center, key_text, read_key
from centerwise._disclosure.facts import WHY, declared_only
from centerwise._disclosure.personal import keep_details_of, shield_small_centers, without_case_mix
from centerwise._disclosure.suppression import suppress
from centerwise._disclosure.terms import without_telling_terms
from centerwise._errors import InputError
from centerwise._inputs.labels import label_text
from centerwise._model import facts
from centerwise._model.facts import Fact, Facts
from centerwise._model.publication import Publication
from centerwise._runtime.options import whole
from centerwise._runtime.writing import write_text


@dataclass(frozen=True)
class Disclosure:
    suppress: int | None = None
    anonymize: bool = False
    only: Any = None
    key: str | os.PathLike[str] | None = None
    preferred_codes: Mapping[str, str] = field(default_factory=dict)  # those that the user has seen already

    def __post_init__(self) -> None:
        if self.suppress is not None:
            whole("suppress", self.suppress, 2)
        if self.key is not None and not self.anonymize:
            raise InputError("key is where anonymize keeps its codes, so it needs anonymize (--anonymize).")

    def __bool__(self) -> bool:
        return self.suppress is not None or self.anonymize or self.only is not None

    def key_path(self, folder: Path | None) -> Path | None:
        """Beside the folder by default: inside, it would be published along with the codes."""
        if self.key is not None:
            return Path(self.key).expanduser()
        if folder is None or not self.anonymize:
            return None
        return folder.resolve().parent / f"{folder.resolve().name}-key.csv"

    def codes(self, labels: list[Any], folder: Path | None, bom: bool = False) -> dict[str, str]:
        """Centers keep the codes that the key file already has, and new ones are added to it."""
        if not self.anonymize and self.only is None:
            return {}
        if self.only is not None:
            find_center(labels, self.only)
        path = self.key_path(folder)
        known = read_key(path) if path else {}
        key = extend_key(labels, known, self.preferred_codes)
        if path and key != known:
            write_text(path, key_text(key, bom))
        return key

    def apply(self, publication: Publication, codes: Mapping[str, str]) -> Publication:
        if not self:
            return publication
        own = None if self.only is None else find_center(publication.labels, self.only)
        renaming = Renaming(publication, codes, own) if codes else None
        names_a_center = renaming.names_a_center if renaming else lambda text: False
        parts = [without_telling_terms(part, self.suppress, names_a_center) for part in publication.parts]
        shown = shield_small_centers(replace(publication, parts=parts))
        if own is not None:
            shown = keep_details_of(shown, own)
        elif self.anonymize:
            shown = without_case_mix(shown)
        if self.suppress is not None:
            shown = suppress(shown, int(self.suppress))
        if renaming:
            shown = renaming.apply(shown)
        return _sealed(shown, self._recorded(own))

    def _recorded(self, own: Any) -> Facts:
        given: dict[Fact[Any], Any] = {
            facts.SUPPRESS: self.suppress,
            facts.ANONYMIZE: self.anonymize or None,
            facts.ONLY: None if own is None else label_text(own),
        }
        return Facts({fact: value for fact, value in given.items() if value is not None})


def _sealed(publication: Publication, restrictions: Facts) -> Publication:
    """Without whatever is undeclared or quotes the rows."""
    return replace(
        publication,
        parts=[replace(part, facts=declared_only(part.facts) | restrictions) for part in publication.parts],
        facts=declared_only(publication.facts) | restrictions,
        options=declared_only(publication.options) | restrictions,
        skipped=[
            item if item.general else replace(item, reason=f"The reason is {WHY}.")
            for item in publication.skipped
        ],
        files={},
    )
