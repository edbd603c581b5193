"""Model terms that single out a center or a few patients. Their estimates and errors would give the
counts.
"""

from collections.abc import Callable
from dataclasses import replace

from centerwise._disclosure.blanking import without_rows
from centerwise._model.publication import Part, TermReach
from centerwise._model.tables import Role, Table

# A term that varies within fewer centers than this stands for those centers.
_FEWEST_CENTERS = 3


def without_telling_terms(part: Part, least: int | None, names_a_center: Callable[[str], bool]) -> Part:
    known = part.terms()
    centers = min(_FEWEST_CENTERS, len(part.labels))

    def is_safe(term: str, reach: TermReach | None) -> bool:
        if reach is None or reach.centers < centers or names_a_center(term):
            return False
        return least is None or min(reach.patients, reach.events) >= least

    def cleared(table: Table) -> Table:
        for name in table.named(Role.TERM):
            terms = table.frame[name]
            safe = [term for term in terms.unique() if is_safe(term, known.get(term))]
            table = without_rows(table, ~terms.isin(safe).to_numpy())
        return table

    return replace(part, tables={name: cleared(table) for name, table in part.tables.items()})
