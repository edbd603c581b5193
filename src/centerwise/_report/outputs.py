"""What results call through their seam: draw a chart, or restrict a publication and write it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from centerwise._disclosure.personal import shield_small_centers
from centerwise._disclosure.policy import Disclosure
from centerwise._errors import InputError
from centerwise._model.chart import Chart
from centerwise._model.publication import Publication
from centerwise._profile.verdicts import can_be_graded, with_verdicts
from centerwise._report import plots
from centerwise._report.beside import write_center_copies, write_patient_lists
from centerwise._report.folder import write_folder
from centerwise._runtime.options import as_list, choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = ("png", "svg", "pdf")


def draw(chart: Chart, ax: "Axes | None") -> "Axes":
    return plots.draw(chart, ax)


def check(
    figures: object, restrictions: Mapping[str, Any], patient_lists: bool
) -> tuple[list[str], Disclosure]:
    """The command calls this before any work is done."""
    formats = [name for name in as_list(figures) if name != "none"]
    for name in formats:
        choice("Each of figures", name, FORMATS)
    disclosure = Disclosure(**restrictions)
    if patient_lists and disclosure.suppress is not None:
        raise InputError(
            "Patient lists hold every patient's row, so they cannot go with suppress (--suppress). Write "
            "them in a run of their own, without it."
        )
    return formats, disclosure


def restricted(
    publication: Publication, disclosure: Disclosure, folder: Path | None, bom: bool
) -> Publication:
    return disclosure.apply(_graded(publication), disclosure.codes(publication.labels, folder, bom))


def save(
    publication: Publication,
    folder: Path,
    *,
    figures: object,
    restrictions: Mapping[str, Any],
    each_center: bool,
    patients: Callable[[], pd.DataFrame] | None,
    bom: bool,
) -> Publication:
    """Returns what the folder shows."""
    formats, disclosure = check(figures, restrictions, patients is not None)
    rows = None if patients is None else patients()
    shown = restricted(publication, disclosure, folder, bom)
    write_folder(folder, shown, formats, bom, publication)
    if each_center:
        # Each copy goes to its own center, under its real name, and has no other's.
        for_centers = replace(disclosure, anonymize=False, only=None, key=None).apply(
            _graded(publication), {}
        )
        write_center_copies(folder, shield_small_centers(for_centers), disclosure.only)
    if rows is not None:
        write_patient_lists(folder, rows, publication.labels, disclosure.only, bom)
    return shown


def _graded(publication: Publication) -> Publication:
    """A single result is its own primary measure."""
    first = publication.parts[0]
    if publication.combined or not can_be_graded(first):
        return publication
    return replace(publication, parts=with_verdicts(publication.parts, [first.name]))
