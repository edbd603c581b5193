"""Standards from elsewhere: a published score, a pooled model and a saved SMR reference."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import centerwise as cw
from tests.support import FLAGS, R_COHORT, R_VALUES, ROOT, assert_same, cohort, command, patients

DATA = patients(5, n=600)


@pytest.mark.parametrize(
    ("name", "adjust", "model"),
    [("offset", "x + offset(offset)", "stratified"), ("pooled", "x + g", "pooled")],
)
def test_offsets_and_pooled_models_match_r(name, adjust, model):
    result = cw.smr(cohort(R_COHORT, adjust), horizon=20, model=model)
    assert_allclose(result.coefficients.estimate, R_VALUES[name]["beta"], rtol=1e-7)
    assert_allclose(result.centers.expected, R_VALUES[name]["expected"], rtol=1e-7)


@pytest.mark.parametrize(
    ("method", "options"),
    [(cw.smr, {}), (cw.srr, {}), (cw.frailty, {}), (cw.frailty, {"distribution": "gamma"}), (cw.cusum, {})],
)
def test_part_of_a_term_may_move_into_an_offset(method, options):
    data = DATA.assign(half=DATA.x / 2)
    whole, rest = (
        method(cohort(data, adjust, entry="entry"), horizon=30, **options)
        for adjust in ("x", "x + offset(half)")
    )
    assert_allclose(rest.coefficients.estimate, whole.coefficients.estimate - 0.5, atol=1e-4)
    assert_same(rest.centers, whole.centers, rtol=1e-3, atol=1e-4)


def test_one_hospital_gets_its_national_row_from_a_reference(tmp_path):
    national = cw.smr(cohort(DATA), horizon=30)
    path = national.reference.save(tmp_path / "national.json")
    own = DATA[DATA.center == 2]
    for data, saved in ((own, path), (cohort(own), cw.load_reference(path))):
        assert_same(cw.smr(data, reference=saved).centers, national.centers.iloc[[2]])
    stored = json.loads(path.read_text("utf-8"))
    assert stored["format_version"] == 1
    assert len(stored["times"]) <= 31


def test_a_reference_refuses_what_it_has_not_seen():
    saved = cw.smr(cohort(DATA), horizon=30).reference
    with pytest.raises(cw.InputError, match=r"group.*'d'"):
        cw.smr(DATA.replace({"group": {"c": "d"}}), reference=saved)
    with pytest.raises(cw.InputError, match="up to 30"):
        cw.smr(DATA, reference=saved, horizon=40)
    with pytest.raises(cw.InputError, match="SMR"):
        cw.cusum(DATA, reference=saved)


def test_the_command_saves_and_uses_a_reference(tmp_path):
    DATA.to_csv(tmp_path / "all.csv", index=False)
    DATA[DATA.center == 2].to_csv(tmp_path / "own.csv", index=False)
    saved, words = tmp_path / "r.json", (*FLAGS, "--adjust", "x + group", "--horizon", 30)
    assert command("smr", tmp_path / "all.csv", *words, "--save-reference", saved).exit_code == 0
    run = command("smr", tmp_path / "own.csv", "--reference", saved, "--out", tmp_path / "out")
    assert run.exit_code == 0, run.stderr
    assert_same(pd.read_csv(tmp_path / "out/centers.csv"), cw.smr(cohort(DATA), horizon=30).centers.iloc[[2]])


def test_an_smr_reference_of_format_1_opens_whole(tmp_path):
    path = ROOT / "tests/stored/smr-reference-1.json"
    saved = cw.load_reference(path)
    centers = cw.smr(R_COHORT, reference=saved).centers
    assert_allclose(centers.expected, R_VALUES["offset"]["expected"], rtol=1e-7)
    assert np.isfinite(centers.p_value).all()
    before, after = (
        json.loads(each.read_text("utf-8")) | {"written_by": "", "sha256": ""}
        for each in (path, saved.save(tmp_path / "r.json"))
    )
    assert before == after
