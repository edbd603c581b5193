"""Every example in the manual runs. A page's examples share a folder and a namespace.

A text block shows lines that the example before it printed.
"""

import re
import shlex
from pathlib import Path

import pytest

from tests.support import ROOT, command, expecting

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def name(page):
    return str(page.relative_to(ROOT))


def words_by_line(text):
    return [line.split() for line in text.splitlines() if line.strip()]


def run_commands(code):
    printed = ""
    for line in code.replace("\\\n", "").splitlines():
        program, *words = shlex.split(line, comments=True)
        if words[:2] == ["run", "test"]:
            continue  # this very run
        assert program == "centerwise" or words.pop(0) == "run"
        run = command(*words)
        assert run.exit_code == 0, run.stderr
        printed += run.stdout
    return printed


@pytest.mark.parametrize("page", [page for page in PAGES if "```" in page.read_text("utf-8")], ids=name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace, printed = {}, ""
    for language, file, code in BLOCK.findall(page.read_text("utf-8")):
        assert language in ("python", "sh", "toml", "text")
        if language == "toml":
            Path(file).write_text(code, "utf-8")
        elif language == "text":
            assert [line for line in words_by_line(code) if line not in words_by_line(printed)] == [], printed
        elif language == "python":
            with expecting("The model predicts more than the horizon"):
                exec(code, namespace)
            printed = capsys.readouterr().out
        else:
            printed = run_commands(code)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
