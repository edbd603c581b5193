"""What a suppressed copy hides beside the counts themselves, and what it must still show."""

import re

import numpy as np
import pandas as pd
import pytest

import centerwise as cw
from tests.behaviour.planted import HORIZON, cohort_of, counted_out, planted
from tests.behaviour.reading import contents, files_holding, read_csv, report_text, saved_figures, tables

# Ashford's size lies between those of centers that are shown, and Birchwood's below them all.
COUNTS = {
    "Ashford": (10, 0, 110),
    "Birchwood": (4, 0, 16),
    "Cedarhill": (11, 0, 60),
    "Dunmore": (40, 0, 50),
    "Elmstead": (70, 0, 90),
    "Foxglove": (90, 0, 130),
}
HIDDEN = ["Ashford", "Birchwood"]
FIGURES = ["observed", "expected", "estimate", "se", "lower", "upper", "p_value"]


@pytest.fixture(scope="module")
def cohort():
    return cohort_of(counted_out(COUNTS), adjust="age")


def test_ten_is_hidden_eleven_is_shown_and_flags_stay(cohort, tmp_path):
    result = cw.smr(cohort, horizon=HORIZON)
    plain = result.centers.set_index("center")
    saved = tables(result.save(tmp_path, suppress=11, figures=None))
    for name in ("centers.csv", "results.xlsx, centers"):
        shown = saved[name].set_index("center").loc[plain.index]
        assert shown.loc[HIDDEN, FIGURES].isna().all().all()
        np.testing.assert_allclose(shown[FIGURES].drop(HIDDEN).astype(float), plain[FIGURES].drop(HIDDEN))
        assert shown.flag.tolist() == plain.flag.tolist()


def test_a_hidden_centers_distance_from_expected_is_not_put_in_words(cohort, tmp_path):
    profile = cw.profile(cohort, horizon=HORIZON, methods="smr")
    row = cw.smr(cohort, horizon=HORIZON).centers.set_index("center").loc["Ashford"]
    fewer = rf"\b{row.expected - row.observed:.0f} fewer \w+ than expected"
    assert re.search(fewer, profile.summary())
    assert not re.search(fewer, report_text(profile.save(tmp_path, suppress=11, figures=None)))
    assert not re.search(fewer, cw.profile(cohort, horizon=HORIZON, methods="smr", suppress=11).summary())


def test_one_hidden_count_is_not_left_to_be_subtracted_from_the_total(tmp_path):
    data = counted_out({name: counts for name, counts in COUNTS.items() if name != "Ashford"})
    cw.smr(cohort_of(data), horizon=HORIZON).save(tmp_path, suppress=11, figures=None)
    observed = read_csv(tmp_path / "centers.csv").observed
    assert 2 <= observed.isna().sum() < len(observed)
    assert (data.status == 1).sum() - observed.sum() >= 11


def test_the_funnel_does_not_reach_out_to_a_hidden_center(cohort, tmp_path, monkeypatch):
    result, plots = cw.smr(cohort, horizon=HORIZON), saved_figures(monkeypatch)
    result.save(tmp_path, suppress=11, figures="svg")
    expected = result.centers.set_index("center").expected
    (funnel,) = plots
    marks = np.concatenate([points[:, 0] for points in funnel.marks])
    np.testing.assert_allclose(np.sort(marks), np.sort(expected.drop(HIDDEN)))
    limits = np.concatenate([line[:, 0] for line in funnel.lines if len(line) > 2])
    # Limits that ran on to the smallest center would end at its expected count, or a known step from it.
    assert limits.min() > 1.5 * expected["Birchwood"]


def test_the_funnels_limits_have_no_corner_at_a_hidden_center(cohort, tmp_path, monkeypatch):
    """A place that differs from the center's in the last digit gives it away as well."""
    result, plots = cw.smr(cohort, horizon=HORIZON), saved_figures(monkeypatch)
    result.save(tmp_path, suppress=11, figures="svg")
    corners = np.concatenate([line[:, 0] for line in plots[0].lines])
    expected = result.centers.set_index("center").expected
    assert [name for name in HIDDEN if np.isclose(corners, expected[name], rtol=1e-9).any()] == []


def test_signals_are_kept_without_their_dates_or_charts(tmp_path):
    result = cw.cusum(cohort_of(planted(), adjust="frail"), horizon=HORIZON, resamples=50)
    days = set(result.signals.time.dt.strftime("%Y-%m-%d"))
    assert "report.html" in files_holding(result.save(tmp_path / "plain", figures=None), *days)

    folder = result.save(tmp_path / "public", suppress=11, figures="svg")
    assert files_holding(folder, *days) == []
    assert [name for name in contents(folder) if "chart" in name or "limits" in name] == []
    for name, table in tables(folder).items():
        cells = table.to_numpy(dtype=object).ravel()
        assert not any(isinstance(cell, pd.Timestamp) for cell in cells), name
    assert read_csv(folder / "centers.csv").flag.tolist() == result.centers.flag.tolist()


def test_signal_times_that_are_not_dates_are_hidden_too(tmp_path):
    data = planted().assign(entry=lambda t: (t.entry - t.entry.min()).dt.days)
    result = cw.cusum(cohort_of(data), horizon=HORIZON, resamples=50)
    assert result.centers[["signal_worse", "signal_better"]].notna().any().all()
    for name, table in tables(result.save(tmp_path, suppress=11, figures=None)).items():
        assert table.filter(regex="^(signal_.*|time)$").isna().all().all(), name


def test_ten_is_hidden_even_when_it_protects_no_other_count(tmp_path):
    data = counted_out(COUNTS | {"Birchwood": (7, 0, 30), "Greywell": (8, 0, 30)})
    cw.smr(cohort_of(data), horizon=HORIZON).save(tmp_path, suppress=11, figures=None)
    assert sorted(read_csv(tmp_path / "centers.csv").observed.dropna()) == [11, 40, 70, 90]
