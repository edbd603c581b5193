"""Read saved output as its readers would, knowing nothing of how it was written."""

import json
import re
import zipfile
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd

from centerwise._model.chart import Line, Marks
from centerwise._report import figures

INLINE = {"a", "b", "code", "em", "i", "small", "span", "strong", "td", "th", "tspan"}


class _Visible(HTMLParser):
    def __init__(self, section):
        super().__init__()
        self.section, self.parts, self.unseen = section, [], False
        self.tag, self.depth = None, 0

    def handle_starttag(self, tag, attrs):
        self.unseen = tag in ("script", "style")
        if self.depth:
            self.depth += tag == self.tag
        elif self.section and dict(attrs).get("id") == self.section:
            self.tag, self.depth = tag, 1
        self.parts.append(" " if tag in INLINE else "\n")

    def handle_endtag(self, tag):
        self.unseen = False
        if self.depth and tag == self.tag:
            self.depth -= 1
        self.parts.append(" " if tag in INLINE else "\n")

    def handle_data(self, data):
        if not self.unseen and (self.depth or not self.section):
            self.parts.append(data.replace("\n", " "))


def report_text(folder, section=None, file="report.html"):
    """The words of report.html, or of one section: a line for each paragraph, heading or table row."""
    parser = _Visible(section)
    parser.feed((folder / file).read_text(encoding="utf-8"))
    lines = (" ".join(line.split()) for line in "".join(parser.parts).splitlines())
    return "\n".join(line for line in lines if line)


def numbers(text):
    return [float(found.replace(",", "")) for found in re.findall(r"\d+(?:,\d{3})*(?:\.\d+)?", text)]


def run_record(folder):
    return json.loads((folder / "run.json").read_text(encoding="utf-8"))


def read_csv(path):
    return pd.read_csv(path, encoding="utf-8")


def sheets(folder):
    book = openpyxl.load_workbook(folder / "results.xlsx")
    rows = {sheet.title: list(sheet.values) for sheet in book}
    return {title: pd.DataFrame(cells[1:], columns=cells[0]) for title, cells in rows.items()}


def tables(folder):
    """Every CSV file and every worksheet, by where it is."""
    files = {path.name: read_csv(path) for path in sorted(folder.glob("*.csv"))}
    return files | {f"results.xlsx, {title}": table for title, table in sheets(folder).items()}


def contents(folder):
    """Every file's bytes, by its name in the folder."""
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def texts(folder):
    """Every file's name and whole text, with the workbook unpacked."""
    found = {}
    for name, raw in contents(folder).items():
        if name.endswith(".xlsx"):
            with zipfile.ZipFile(folder / name) as book:
                raw = b"".join(book.read(member) for member in book.namelist())
        found[name] = name + "\n" + raw.decode("utf-8")
    return found


def files_holding(folder, *words):
    """Case is ignored, since names of files and sheets are in lower case."""
    lowered = {name: text.casefold() for name, text in texts(folder).items()}
    return [name for name, text in lowered.items() if any(word.casefold() in text for word in words)]


def saved_figures(monkeypatch):
    """From now on, keep the title, lines and marks of each chart that is saved as a figure."""
    plots, draw = [], figures.figure_svg

    def points(chart, kind):
        pairs = [np.column_stack((layer.x, layer.y)) for layer in chart.layers if isinstance(layer, kind)]
        return [pair[np.isfinite(pair).all(axis=1)] if kind is Marks else pair for pair in pairs]

    def keep(chart):
        plots.append(
            SimpleNamespace(title=chart.title, lines=points(chart, Line), marks=points(chart, Marks))
        )
        return draw(chart)

    monkeypatch.setattr(figures, "figure_svg", keep)
    return plots
