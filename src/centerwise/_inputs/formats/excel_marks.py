"""What fastexcel does not tell about a sheet: its merged cells and its error cells."""

import io
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]{1,3})(\d+):[A-Z]{1,3}(\d+)""")
_ERROR_CELL = re.compile(rb"""<(?:\w+:)?c(\s[^>]*?\bt=["']e["'][^>/]*)>(.*?)</(?:\w+:)?c>""", re.DOTALL)
_PLACE = re.compile(rb"""\br=["']([A-Z]{1,3})(\d+)""")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]*)")


@dataclass
class Marks:
    """By column. Rows and columns are counted from 0, from the sheet's corner."""

    merged: dict[int, list[range]] = field(default_factory=dict)
    errors: dict[int, dict[int, str]] = field(default_factory=dict)


def column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters))) - 1


def column_letters(number: int) -> str:
    before, last = divmod(number, 26)
    return (column_letters(before - 1) if before else "") + chr(65 + last)


def read_marks(path: Path, sheet: str) -> Marks:
    with path.open("rb") as stream:
        if stream.read(2) != b"PK":
            return _from_xls(path, sheet)
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return Marks()
        return _from_xml(archive.read(_sheet_part(archive, sheet)))


def _sheet_part(archive: zipfile.ZipFile, sheet: str) -> str:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    entry = next(node for node in book.iterfind(".//{*}sheet") if node.get("name") == sheet)
    link = next(value for key, value in entry.attrib.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(node.attrib["Target"] for node in links if node.get("Id") == link)
    part = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/").lower()
    return next(name for name in archive.namelist() if name.lower() in (part, part.removeprefix("xl/")))


def _from_xml(sheet: bytes) -> Marks:
    marks = Marks()
    if b"mergeCell" in sheet:
        for letters, first, last in _MERGED.findall(sheet):
            marks.merged.setdefault(column_number(letters), []).append(range(int(first) - 1, int(last)))
    if b't="e"' in sheet or b"t='e'" in sheet:
        for attributes, content in _ERROR_CELL.findall(sheet):
            place, value = _PLACE.search(attributes), _VALUE.search(content)
            if place and value:
                in_column = marks.errors.setdefault(column_number(place[1]), {})
                in_column[int(place[2]) - 1] = value[1].decode(errors="replace")
    return marks


def _from_xls(path: Path, name: str) -> Marks:
    import xlrd

    marks = Marks()
    with xlrd.open_workbook(
        str(path),
        formatting_info=True,
        on_demand=True,
        ignore_workbook_corruption=True,
        logfile=io.StringIO(),
    ) as book:
        sheet = book.sheet_by_name(name)
        for first, end, column, _ in sheet.merged_cells:
            marks.merged.setdefault(column, []).append(range(first, end))
        for column in range(sheet.ncols):
            for row, kind in enumerate(sheet.col_types(column)):
                if kind == xlrd.XL_CELL_ERROR:
                    code = sheet.cell_value(row, column)
                    marks.errors.setdefault(column, {})[row] = xlrd.error_text_from_code.get(code, "#ERROR")
    return marks
