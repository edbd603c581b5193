"""What Windows does differently, simulated on whichever system runs the tests."""

import ast
import codecs
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import click.core
import psutil
import pytest

import centerwise as cw
from centerwise._cli.main import main
from centerwise._runtime import memory, shell
from tests.support import FLAGS, ROOT, command, patients

JOB = ("smr", "patients.csv", *FLAGS, "--horizon", "30")
WINDOWS = SimpleNamespace(platform="win32")


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = patients()
    made["center"] = made.center.map(dict(enumerate(["Plzeň", "Brno", "Łódź", "Zürich"])))
    made.to_csv("patients.csv", index=False)
    return made


def test_output_piped_in_cp1252_keeps_every_label(data):
    def piped(*words):
        environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
        return subprocess.run(
            [sys.executable, "-m", "centerwise", *words], env=environment, capture_output=True, check=False
        )

    table, refusal = piped(*JOB), piped(*JOB, "--only", "Plzen")
    assert (table.returncode, refusal.returncode) == (0, 2), table.stderr
    assert "Plzeň" in table.stdout.decode("utf-8")
    assert "Plzeň" in refusal.stderr.decode("utf-8")


def as_excel_reads(raw):
    return raw.decode("utf-8-sig") if raw.startswith(codecs.BOM_UTF8) else raw.decode("cp1252", "replace")


@pytest.mark.parametrize("bom", [True, False])
def test_excel_shows_labels_correctly_with_bom(data, bom):
    flags = ["--figures", "none", "--bom" if bom else "--no-bom"]
    printed = command(*JOB, *flags, "--out", "out", "--patient-lists", "--format", "csv").stdout_bytes
    command(*JOB, *flags, "--out", "public", "--anonymize")
    files = [Path(name) for name in ("out/centers.csv", "out-patients/Plzeň.csv", "public-key.csv")]
    shown = [as_excel_reads(raw) for raw in (printed, *(path.read_bytes() for path in files))]
    assert ["Plzeň" in text for text in shown] == [bom] * 4


def test_no_output_passes_through_a_private_folder(data, monkeypatch):
    """Windows gives a folder of mode 700 to its owner alone, and files keep that when they move out."""
    private, sources, mkdir, replace = [], [], os.mkdir, os.replace

    def noting_mkdir(path, mode=0o777, **more):
        if mode == 0o700:
            private.append(Path(path).resolve())
        mkdir(path, mode, **more)

    def noting_replace(source, target):
        sources.append(Path(source).resolve())
        replace(source, target)

    monkeypatch.setattr(os, "mkdir", noting_mkdir)
    monkeypatch.setattr(os, "replace", noting_replace)
    assert command(*JOB, "--out", "out", "--figures", "png", "--each-center").exit_code == 0
    written = [path.resolve() for path in Path().glob("out*/**/*") if path.is_file()]
    assert {path.name for path in written} <= {path.name for path in sources}
    assert [path for path in written + sources if set(path.parents) & set(private)] == []
    assert {path.stat().st_mode for path in written} == {Path("patients.csv").stat().st_mode}


def as_cmd_splits(line):
    """The words that a program receives: cmd.exe looks for its own signs, then the C runtime splits."""
    assert not re.search(r"[<>&|^]", "".join(line.split('"')[::2]))
    words, word, quoted = [], None, False
    for piece in re.findall(r'\\*"+|.', line):
        if piece == " " and not quoted:
            words, word = [*words, word], None
        elif not piece.endswith('"'):
            word = (word or "") + piece
        else:
            slashes, quotes = piece.count("\\"), piece.count('"')
            word = (word or "") + "\\" * (slashes // 2) + '"' * (slashes % 2)
            quotes -= slashes % 2
            while quotes:
                doubled = quoted and quotes > 1
                word += '"' if doubled else ""
                quoted, quotes = (True, quotes - 2) if doubled else (not quoted, quotes - 1)
    return [*words, word]


@pytest.mark.parametrize(
    "word",
    [
        "age + C(stage)",
        "PARAMCD == 'OS'",
        "age>=18",
        "a&b|c^d",
        "",
        'say "a>b"',
        "C:\\my data\\",
        'a\\"b',
        "a,b",
    ],
)
def test_a_word_survives_cmd(word, monkeypatch):
    monkeypatch.setattr(shell, "sys", WINDOWS)
    assert as_cmd_splits(shell.command_line(["first", word, "last"])) == ["first", word, "last"]


def test_the_suggested_command_runs_in_cmd(data, monkeypatch):
    monkeypatch.setattr(shell, "sys", WINDOWS)
    renamed = data.assign(age=50 + 10 * data.x, sex=data.id % 2).rename(columns={"center": "Center name"})
    renamed.to_csv("R&D extract.csv", index=False)
    suggestion = command("check", "R&D extract.csv").stdout.splitlines()[-1].strip()
    program, *words = as_cmd_splits(suggestion.replace("TIME", "30"))
    assert (program, words[1]) == ("centerwise", "R&D extract.csv")
    assert {"Center name", "age + sex"} <= set(words)
    assert command(*words, "--methods", "smr", "--figures", "none").exit_code == 0


@pytest.mark.parametrize(("formula", "term"), [("x*group", "x:group"), ("~x", "x")])
def test_formulas_and_home_folders_arrive_unchanged(data, formula, term, monkeypatch, tmp_path, capsys):
    Path("x-by-group").touch()  # what click would expand x*group to
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(os.path, "expanduser", lambda path: re.sub("^~", lambda _: str(tmp_path), path))
    Path("study.toml").write_text("horizon = 30", "utf-8")
    words = ["check", "~/patients.csv", *FLAGS, "--adjust", formula, "--config", "~/study.toml"]
    monkeypatch.setattr(sys, "argv", ["centerwise", *words])
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == 0
    assert re.search(rf"Terms: .*\b{term}\b", capsys.readouterr().out)


def test_the_memory_guard_needs_neither_proc_nor_resource(monkeypatch):
    monkeypatch.setattr(memory, "sys", WINDOWS)
    monkeypatch.setattr(memory, "Path", lambda path: Path("absent", path.lstrip("/")))
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=8e9, available=1e8))
    with pytest.raises(cw.InputError, match=r"the limit here is 0\.1 GB"):
        cw.simulate.registry()


def uses_the_local_code_page(call):
    name = getattr(call.func, "attr", getattr(call.func, "id", ""))
    keywords = {keyword.arg for keyword in call.keywords}
    if "encoding" in keywords:
        return False
    if name in ("read_text", "write_text") and isinstance(call.func, ast.Attribute):
        return len(call.args) < (1 if name == "read_text" else 2)
    words = [str(word.value) for word in call.args if isinstance(word, ast.Constant)]
    if name == "open" and isinstance(call.func, ast.Name):
        return not any(word.endswith("b") for word in words)
    return "text" in keywords and name in ("run", "Popen", "check_output")


def test_source_and_tests_name_their_encodings():
    files = [ROOT / "run", *ROOT.glob("src/**/*.py"), *ROOT.glob("tests/**/*.py")]
    unnamed = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in files
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and uses_the_local_code_page(node)
    ]
    assert unnamed == []
