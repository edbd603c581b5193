"""Find the totals and footnotes below a table."""

import re
from collections.abc import Sequence

from centerwise._runtime.messages import counted, listing

TAIL_ROWS = 100
_TOTAL = re.compile(
    r"((grand|sub|overall)[- ]?)?(totals?|sum|summe|gesamt|totale|totaal|overall|mean|average)"
    r"( (patients|cases|rows|records|deaths|general|général))?\s*(\(.*\)|[:=][\s\d,.]*)?",
    re.IGNORECASE,
)
_NOTE = re.compile(
    r"(sources?|notes?|footnotes?|abbreviations|generated|exported|printed|created|data as of)\b"
    r"|[*†‡#©]+\s*[^\W\d]{2}|\(?\d[\d,]* (rows?|records?)\b",
    re.IGNORECASE,
)
_SUMMARY_CELL = re.compile(r"[-+(]?[\d\s.,%()]*|[-–—]+|#.*|n/?a|nan|all\b.*|total.*|n ?=.*", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d]{2,}")


def _is_footer(row: Sequence[str], above: Sequence[Sequence[str]], width: int) -> bool:
    filled = [(k, cell.strip()) for k, cell in enumerate(row) if cell.strip()]
    column, first = filled[0]
    # A value that rows of data also have, or its start in a file cut short, belongs to a patient.
    for other in above:
        is_data = column < len(other) and 2 * sum(bool(cell.strip()) for cell in other) > width
        if is_data and other[column].strip().startswith(first):
            return False
    if _TOTAL.fullmatch(first):
        # "Total" can also be a patient's kind of operation; then words or dates follow it.
        return all(_SUMMARY_CELL.fullmatch(cell) for _, cell in filled[1:])
    if _NOTE.match(first):
        # Commas in a note split it into a few cells of words.
        is_prose = len(row) < width and all(_WORD.search(cell) for _, cell in filled)
        return is_prose or 2 * len(filled) <= width
    after_gap = not any(map(str.strip, above[-1]))
    return len(filled) == 1 and width > 2 and len(_WORD.findall(first)) >= (1 if after_gap else 3)


def find_footer(rows: Sequence[Sequence[str]], width: int) -> list[int]:
    """Which of a table's last rows are not data. `width` is the number of named columns."""
    found = []
    for k in range(len(rows) - 1, 0, -1):
        if any(map(str.strip, rows[k])):
            if not _is_footer(rows[k], rows[:k], width):
                break
            found.append(k)
    return found[::-1]


def footer_notice(label: str, word: str, rows: dict[int, Sequence[str]]) -> str:
    shown = [f"{word} {k}: {next(filter(str.strip, cells)).strip()[:40]!r}" for k, cells in rows.items()]
    return (
        f"{label}: left out {counted(len(rows), word)} of totals or notes below the table ({listing(shown)})."
    )
