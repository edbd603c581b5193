"""Find the header among title and export rows."""

import re
from collections.abc import Collection, Sequence

from centerwise._inputs.formats.source import name_key

HEAD_ROWS = 100
_NUMBER = re.compile(r"[-+]?[\d.,]+")


def names_found(row: Sequence[str], wanted: Collection[str]) -> int:
    return len({name_key(cell) for cell in row} & {name_key(name) for name in wanted})


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> int:
    """The first row that names most of the wanted columns, or else that is as full as the data rows."""
    found = [names_found(row, wanted) for row in rows]
    if max(found) > min(1, len(wanted) - 1) and max(found) > 0:
        return found.index(max(found))
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    sizes = sorted(len(cells) for cells in filled if cells) or [0]
    usual = sizes[len(sizes) // 2]
    # Row names leave the first header cell empty.
    full = [k for k, cells in enumerate(filled) if len(cells) >= max(usual - 1, min(usual, 2))]
    worded = [k for k in full if not any(_NUMBER.fullmatch(cell.strip()) for cell in filled[k])]
    if worded and all(len(filled[k]) < len(filled[worded[0]]) for k in range(worded[0])):
        # A full row of words right above a fuller one is a title.
        following = worded[0] + 1
        return (
            following
            if following in worded and len(filled[following]) > len(filled[worded[0]])
            else worded[0]
        )
    return full[0]
