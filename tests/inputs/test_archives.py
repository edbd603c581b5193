"""Zip archives, and packed files that must be refused quickly."""

import gzip
import io
import pickle
import subprocess
import sys
import tempfile
import zipfile

import pytest

import centerwise as cw
from centerwise._inputs.table import Table
from tests.inputs.test_files import written
from tests.inputs.test_r_files import HEAD, NULL, centers, frame, ints, of_pandas, sequence
from tests.support import assert_same, patients, shared


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(content := io.BytesIO(), "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def archive_of(folder, members, method=zipfile.ZIP_DEFLATED):
    (path := folder / "p.zip").write_bytes(zipped(members, method))
    return path


def csv(seed=0):
    return patients(seed).to_csv(index=False).encode("utf-8")


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "parquet", "XLSX", "dta", "rds"])
def test_any_format_among_clutter(tmp_path, suffix):
    content = (
        HEAD + of_pandas(patients())
        if suffix == "rds"
        else written(tmp_path, suffix, patients()).read_bytes()
    )
    clutter = {"__MACOSX/._p.csv": b"\0", "README.txt": b"Hello", "codes.csv": "a,é\n1,2\n".encode("cp1252")}
    path = archive_of(tmp_path, {f"data/p.{suffix}": content, **clutter})
    assert_same(centers(path), centers(patients()))


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_nothing_stays_on_disk(tmp_path, monkeypatch, method):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    table = pickle.loads(pickle.dumps(Table(archive_of(tmp_path, {"../p.csv": csv()}, method))))
    assert table.numbers("x").tolist() == patients().x.tolist()
    assert not list(scratch.iterdir())


def test_several_data_files_need_a_choice(tmp_path):
    path = archive_of(tmp_path, {"a.csv": csv(1), "b.csv": csv(2)})
    with pytest.raises(cw.InputError, match=r"several data files.*a.csv, b.csv.*--sheet"):
        centers(path)
    for sheet in ("b.csv", "B", 2):
        assert_same(centers(cw.File(path, sheet=sheet)), centers(patients(2)))
    with pytest.raises(cw.InputError, match="no data file 'b'"):
        centers(cw.File(archive_of(tmp_path, {"a.csv": csv()}), sheet="b"))


def test_a_catalog_zipped_beside_its_data(tmp_path):
    members = {
        name: shared(f"data/{name}").read_bytes() for name in ("formatted.sas7bdat", "formats.sas7bcat")
    }
    assert Table(archive_of(tmp_path, members)).centers("SEXA").values == ["Male", "Female"]


def with_directory_bytes(offset, new):
    content = bytearray(zipped({"p.csv": csv()}))
    start = content.rindex(b"PK\x01\x02") + offset
    content[start : start + len(new)] = new
    return bytes(content)


REFUSED = {
    "cut.zip": (lambda: zipped({"p.csv": csv()})[:500], "cannot be read as a zip"),
    "checksum.zip": (lambda: with_directory_bytes(16, b"1234"), "Bad CRC"),
    "locked.zip": (lambda: with_directory_bytes(8, b"\1"), "encrypted"),
    "huge.zip": (lambda: with_directory_bytes(24, b"\0\0\0\xf0"), "GB of memory"),
    "nested.zip": (lambda: zipped({"in.zip": zipped({"p.csv": csv()})}), "nested"),
    "empty.zip": (lambda: zipped({}), "no data file"),
    "bomb.rds": (lambda: gzip.compress(HEAD) + gzip.compress(bytes(2**23)) * 500, "GB of memory"),
    "long.rds": (lambda: HEAD + ints(14, 2**31 - 1), "longer than the file"),
    "bytecode.rds": (lambda: HEAD + ints(21, 2**31 - 1), "longer than the file"),
    "deep.rds": (lambda: HEAD + ints(19, 1) * 100_000 + NULL, "nested too deeply"),
    "many.rds": (lambda: HEAD + ints(19, 2_000_000) + NULL * 2_000_000, "too many"),
    "compact.rds": (lambda: HEAD + frame({"x": sequence(2e9)}, 2), "GB of memory"),
    "rows.rds": (lambda: HEAD + frame({"x": sequence(2e9)}, 2_000_000_000), "GB of memory"),
}
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
from centerwise import InputError
from centerwise._inputs.table import Table
for path in sys.argv[1:]:
    try:
        print(len(Table(path).raw("x")))
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_damaged_and_oversized_files_are_refused_within_2_gb(tmp_path):
    for name, (make, _) in REFUSED.items():
        (tmp_path / name).write_bytes(make())
    words = [sys.executable, "-c", CAPPED, *(tmp_path / name for name in REFUSED)]
    done = subprocess.run(words, capture_output=True, encoding="utf-8", timeout=90, check=True)
    for (_, expected), message in zip(REFUSED.values(), done.stdout.splitlines(), strict=True):
        assert expected in message


def test_an_unreadable_member_is_named(tmp_path):
    with pytest.raises(cw.InputError, match=r"p.zip: b.csv is empty"):
        centers(archive_of(tmp_path, {"a.csv": b"code,name\n1,a\n", "b.csv": b""}))
    with pytest.warns(cw.CenterwiseWarning, match=r"b.csv is empty.*passed over"):
        assert_same(centers(archive_of(tmp_path, {"a.csv": csv(), "b.csv": b""})), centers(patients()))
