import json

import numpy as np
import pandas as pd
import pytest

import centerwise as cw
from centerwise._report import folder
from tests.support import assert_one_verdict, cohort, expecting, patients

REGISTRY = cw.simulate.registry(9000, centers=150, covariates=2, spread=0.35).cohort()
VARIANTS = [
    ("smr", {"test": "midp"}),
    ("smr", {"test": "exact"}),
    ("smr", {"test": "score"}),
    ("srr", {"interval": "skewed"}),
    ("srr", {"interval": "wald"}),
    ("rmst", {"interval": "skewed"}),
    ("rmst", {"interval": "wald"}),
]


@pytest.mark.parametrize(("method", "options"), VARIANTS)
@pytest.mark.parametrize("level", [0.8, 0.95])
def test_flags_intervals_and_funnel_limits_agree(method, options, level):
    with expecting("The model predicts more than the horizon", "Censoring weights pass"):
        assert_one_verdict(getattr(cw, method)(REGISTRY, horizon=365, level=level, **options), 1 - level)


def test_results_are_immutable():
    result = cw.smr(cohort(patients()), horizon=30)
    table, info = result.centers, result.info
    table["estimate"], info["cohort"]["center"] = 0, "other"
    assert (result.centers.estimate > 0).all()
    assert result.info["cohort"]["center"] == "center"
    with pytest.raises(AttributeError, match="immutable"):
        result.centers = table


def test_labels_stay_text(tmp_path):
    labels = ["<script>x</script>", "=1+1", "$a$ $\\bad{$", "-5"]
    data = patients()
    result = cw.smr(cohort(data.assign(center=np.array(labels)[data.center])), horizon=30)
    assert "<script>" not in result._repr_html_()
    result.plot("caterpillar").figure.savefig(tmp_path / "plot.svg")
    assert "<script>" not in (tmp_path / "plot.svg").read_text("utf-8")
    saved = pd.read_csv(result.save(tmp_path) / "centers.csv")
    assert set(saved.center) == {*labels, "'=1+1"} - {"=1+1"}


def test_a_failed_save_leaves_earlier_results_whole(tmp_path, monkeypatch):
    data = cohort(patients())
    cw.smr(data, horizon=30).save(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(folder, "versions", interrupt)
    with pytest.raises(KeyboardInterrupt):
        cw.smr(data, horizon=10).save(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before
    assert json.loads((tmp_path / "run.json").read_text("utf-8"))["options"]["horizon"] == 30
