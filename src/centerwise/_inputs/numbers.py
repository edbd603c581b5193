"""Numbers as people type them. Works on columns of text; the caller words the refusals."""

import polars as pl

MISSING_AMONG_WORDS = ["", "na", "n/a", "n.a.", "nan", ".", "#n/a", "#na", "<na>", "nat", "\\n"]
# Among words these are answers: no diabetes, no complication.
MISSING_WORDS = [*MISSING_AMONG_WORDS, "null", "none"]
# SAS and Stata write their special missing codes as .A to .Z and ._
_SPECIAL_MISSING = r"^\.[a-z_]$"

_EXPONENT = r"([eE][-+]?[0-9]+)?$"
_SPACED = r"[1-9][0-9]{0,2}([ '’\u00a0\u202f\u2009][0-9]{3})+"
_WITH_MARK = {
    ".": r"^[-+]?(([0-9]+|[1-9][0-9]{0,2}(,[0-9]{3})+|" + _SPACED + r")(\.[0-9]*)?|\.[0-9]+)" + _EXPONENT,
    ",": r"^[-+]?(([0-9]+|[1-9][0-9]{0,2}(\.[0-9]{3})+|" + _SPACED + r")(,[0-9]+)?|,[0-9]+)" + _EXPONENT,
}
_INFINITE = r"(?i)^[-+]?inf(inity)?$"


def tidy(cells: pl.Series, among_words: bool = False) -> pl.Series:
    """Trim cells and turn the words for a missing value into nulls."""
    cell = pl.first().str.strip_chars()
    lower = cell.str.to_lowercase()
    missing = lower.is_in(MISSING_AMONG_WORDS if among_words else MISSING_WORDS) | lower.str.contains(
        _SPECIAL_MISSING
    )
    return cells.to_frame().select(pl.when(~missing).then(cell.str.replace("^−", "-"))).to_series()


def could_be_number(cells: pl.Series) -> pl.Series:
    return cells.str.contains(f"{_WITH_MARK['.']}|{_WITH_MARK[',']}|{_INFINITE}").fill_null(False)


def marks_shown(cells: pl.Series) -> dict[str, int]:
    """For each decimal mark, the number of cells that can only be read with it."""
    dot, comma = (cells.str.contains(_WITH_MARK[mark]) for mark in ".,")
    counts = {".": int((dot & ~comma).sum()), ",": int((comma & ~dot).sum())}
    return {mark: count for mark, count in counts.items() if count}


def parse_numbers(cells: pl.Series, mark: str) -> pl.Series:
    """Null where a cell is not a number under this decimal mark."""
    cell = pl.first()
    grouping = f"[ '’\u00a0\u202f\u2009{',' if mark == '.' else '.'}]"
    plain = cell.str.replace_all(grouping, "").str.replace(",", ".", literal=True)
    valid = cell.str.contains(f"{_WITH_MARK[mark]}|{_INFINITE}")
    return cells.to_frame().select(pl.when(valid).then(plain.cast(pl.Float64, strict=False))).to_series()
