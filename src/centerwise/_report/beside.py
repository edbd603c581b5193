"""What goes beside the output folder, which may be public: each center's own copy, and its patients."""

import hashlib
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from centerwise._disclosure.codes import find_center
from centerwise._inputs.labels import label_text
from centerwise._model.publication import Publication
from centerwise._report.copies.writer import write_copies
from centerwise._report.report import build_report
from centerwise._runtime.messages import track
from centerwise._runtime.serial import csv_text
from centerwise._runtime.writing import staged

# Lists, by checksum, the files that a later run may clear away.
_MANIFEST = ".centerwise"
_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def file_names(labels: Sequence[Any]) -> list[str]:
    """Names that any system takes, and that stay distinct where it ignores case."""
    names, taken = [], set()
    for label in labels:
        stem = (
            re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", label_text(label))).strip("_-")[:50]
            or "center"
        )
        name, count = f"center_{stem}" if _RESERVED_ON_WINDOWS.fullmatch(stem) else stem, 1
        while name.casefold() in taken:
            count += 1
            name = f"{stem}_{count}"
        taken.add(name.casefold())
        names.append(name)
    return names


def write_center_copies(folder: Path, publication: Publication, only: Any) -> None:
    report, labels = build_report(publication), publication.labels
    chosen = range(len(labels)) if only is None else [labels.index(find_center(labels, only))]
    names = file_names(labels)
    with _beside(folder, "centers") as scratch:
        write_copies(scratch, report, {j: names[j] for j in chosen})


def write_patient_lists(
    folder: Path, rows: pd.DataFrame, labels: Sequence[Any], only: Any, bom: bool
) -> None:
    names = dict(zip(labels, file_names(labels), strict=True))
    if only is not None:
        rows = rows[rows["center"] == find_center(labels, only)]
    by_center = rows.groupby("center", sort=False)
    with _beside(folder, "patients") as scratch:
        for center, own in track(by_center, "Writing the patient lists", by_center.ngroups):
            (scratch / f"{names[center]}.csv").write_text(csv_text(own, bom), encoding="utf-8", newline="")


@contextmanager
def _beside(folder: Path, ending: str) -> Iterator[Path]:
    target = folder.resolve().with_name(f"{folder.resolve().name}-{ending}")
    earlier: list[str] = []
    with suppress(OSError, ValueError):
        ours = set((target / _MANIFEST).read_text("ascii").split())
        earlier = [path.name for path in target.iterdir() if _checksum(path) in ours]
    with staged(target, earlier) as scratch:
        yield scratch
        (scratch / _MANIFEST).write_text("\n".join(sorted(map(_checksum, scratch.iterdir()))), "ascii")


def _checksum(path: Path) -> str:
    return hashlib.sha256(unicodedata.normalize("NFC", path.name).encode()).hexdigest()[:16]
