import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import centerwise as cw
from tests.support import (
    FLAGS,
    R_VALUES,
    ROOT,
    assert_matches,
    assert_same,
    cohort,
    command,
    patients,
    reference,
    shared,
)

pytestmark = pytest.mark.filterwarnings("ignore:A few patients carry the charts")
LIST = cw.simulate.sun(1200, centers=4, ratios=[1, 3, 1, 0.3], seed=5)
WEIGHTED = {
    "horizon": 365,
    "dependent": "transplant",
    "dependent_adjust": "score + v",
    "history": LIST.history,
}


def as_of(day, data=LIST.data):
    """The list as it stood on a day."""
    data = data[data.entry <= day]
    ongoing = data.entry + data.time > day
    data = data.assign(
        time=data.time.mask(ongoing, day - data.entry), status=data.status.mask(ongoing, "waiting")
    )
    return data, LIST.history[LIST.history.time <= LIST.history.id.map(data.set_index("id").time)]


def test_surgery_matches_r_success():
    values, data = reference("surgery-cusum")
    result = cw.cusum(data, horizon=values["horizon"], limit=5)
    assert_matches(result.coefficients, values["coefficients"])
    assert_matches(result.centers, values["centers"])


def test_waiting_list_reference_values():
    values, data = reference("waitlist-cusum")
    options = values["options"] | {"history": shared("data/waitlist_history.csv")}
    result = cw.cusum(data, horizon=values["horizon"], resamples=50, **options)
    for name in ("coefficients", "dependent_coefficients", "centers"):
        assert_matches(getattr(result, name), values[name])


def test_time_varying_model_matches_r_coxph():
    visits = pd.read_csv(shared("data/pbcseq.csv"))
    first = visits.drop_duplicates("id").assign(center=lambda d: d.id % 2, entry=0)
    data = cw.Cohort(
        first, center="center", time="futime", event="status", causes=[1, 2], entry="entry", id="id"
    )
    history = {"history": visits[["id", "day", "bili", "albumin"]], "history_time": "day"}
    result = cw.cusum(
        data,
        horizon=first.futime.max(),
        dependent=1,
        dependent_adjust="log(bili) + albumin + age",
        limit=5,
        **history,
    )
    for name in ("estimate", "se"):
        assert_allclose(
            result.dependent_coefficients[name], list(pd.Series(R_VALUES["pbcseq"][name])), rtol=1e-7
        )


def test_four_patients_by_algebra():
    # The hazard is 1/4 at step 0 and 1/3 at step 1. A's deaths fall on days 0 and 1.
    data = pd.DataFrame(
        {"center": list("AABB"), "entry": [0, 0, 0, 1], "time": [0, 1, 2, 2], "status": [1, 1, 0, 0]}
    )
    result = cw.cusum(cohort(data, None, entry="entry"), horizon=2, limit=(1, 0.5))
    a, b, top = result.path("A"), result.path("B"), 2 * np.log(2) - 1 / 3
    assert_allclose(a.expected, [1 / 2, 5 / 6, 5 / 6, 5 / 6])
    assert_allclose(a.worse, [np.log(2), top, 0.5, 0.5])
    assert_allclose(b.better, [1 / 8, 1 / 8 + 7 / 24, 7 / 12, 0.25])
    assert_allclose(a.upper_band, a.excess + (1 - a.worse) / np.log(2))
    assert result.signals[["center", "time", "direction"]].to_numpy().tolist() == [
        ["A", 1, "worse"],
        ["B", 2, "better"],
    ]
    assert_allclose(result.centers.empirical_variance, [(3 / 4) ** 2 + (5 / 12) ** 2, 2 * (7 / 12) ** 2])
    assert result.centers.flag.tolist() == ["worse", "better"]


def test_weights_equal_a_patient_by_day_computation():
    result = cw.cusum(
        LIST.cohort(), **WEIGHTED, dependent_strata="center", max_weight=4, limit=5, begin=300, end=1500
    )
    data, days = LIST.data, np.arange(366)
    recorded = LIST.history.assign(time=lambda h: h.time + (h.time > 0)).pivot(
        index="id", columns="time", values="score"
    )
    score, v = recorded.reindex(columns=days).ffill(axis=1).to_numpy(), data.v.to_numpy()[:, None]
    at_risk, ending = days <= data.time.to_numpy()[:, None], days == data.time.to_numpy()[:, None]
    died, removed = (ending & (data.status == cause).to_numpy()[:, None] for cause in ("died", "transplant"))
    theta, member = (
        result.dependent_coefficients.estimate,
        1.0 * (data.center.to_numpy() == np.arange(1, 5)[:, None]),
    )
    risk = np.exp(theta[0] * score + theta[1] * v)
    steps = risk * (member.T @ ((member @ removed) / (member @ (risk * (at_risk & ~died)))))
    weight, e = (
        np.minimum(np.exp(steps.cumsum(axis=1) - steps), 4),
        np.exp(result.coefficients.estimate[0] * v),
    )
    expected = weight * at_risk * e * (weight * died).sum(axis=0) / (weight * at_risk * e).sum(axis=0)
    inside = np.abs(data.entry.to_numpy()[:, None] + days - 900) <= 600
    for name, cells in {
        "observed": weight * died,
        "expected": expected,
        "variance": weight * expected,
        "events": died,
    }.items():
        assert_allclose(result.centers[name], member @ (cells * inside).sum(axis=1))
    assert result.weights.weight.iloc[-1] == 4


def test_dates_give_dated_signals_and_bands_cross_at_them():
    origin = pd.Timestamp("2020-01-01")
    entry = origin + pd.to_timedelta(LIST.data.entry, unit="D")
    history = LIST.history.assign(
        time=LIST.history.id.map(entry) + pd.to_timedelta(LIST.history.time, unit="D")
    )
    dated = cw.cusum(
        cw.Cohort(LIST.data.assign(entry=entry), **LIST.arguments),
        **WEIGHTED | {"history": history},
        limit=3,
        begin="2020-03-01",
    )
    plain = cw.cusum(LIST.cohort(), **WEIGHTED, limit=3, begin=60)
    assert (dated.signals.time - origin).dt.days.tolist() == plain.signals.time.tolist()
    path = dated.path(2)
    crossings = path.time[path.excess > path.upper_band].tolist()
    assert crossings == dated.signals.query("center == 2 and direction == 'worse'").time.tolist() != []
    assert dated.centers.signal_worse[1] == crossings[0]


def test_a_favorable_cause_swaps_the_charts():
    bad, good = (
        cw.cusum(cohort(patients(), entry="entry", favorable=f), horizon=30, resamples=50).centers
        for f in (None, 1)
    )
    assert_allclose(bad[["peak_worse", "limit_worse"]], good[["peak_better", "limit_better"]])


@pytest.mark.parametrize("options", [{}, {"match_case_mix": True, "resamples": 100}])
def test_average_centers_signal_at_the_stated_rate(options):
    made = cw.simulate.registry(40_000, centers=400 if not options else 100, covariates=2, spread=0)
    centers = cw.cusum(made.cohort(), horizon=60, step=30, false_alarm=0.2, **options).centers
    assert 0.13 < centers[["signal_worse", "signal_better"]].notna().mean(axis=None) < 0.26


def test_run_length_sets_the_time_to_a_false_alarm():
    made = cw.simulate.sun(100_000, centers=500, transplant_ratios=0)
    result = cw.cusum(made.cohort(), horizon=365, run_length=2000, begin=365, end=1600, step=5)
    first = result.centers.signal_worse
    assert (first.fillna(1600) - 365).sum() / first.count() == pytest.approx(2000, rel=0.2)


def test_a_saved_reference_gives_the_same_charts_and_the_past_never_changes(tmp_path):
    data, history = as_of(900, LIST.data[LIST.data.center != 2])
    options = WEIGHTED | {"history": history, "dependent_adjust": "cr(score, df=2) + C(v)", "resamples": 100}
    fitted = cw.cusum(cw.Cohort(data, **LIST.arguments), **options)
    saved = cw.load_reference(fitted.reference.save(tmp_path / "ref.json"))
    assert_same(cw.cusum(data, reference=saved, history=history).centers, fitted.centers, rtol=1e-12)
    early, late = (cw.cusum(d, history=h, reference=saved) for d, h in (as_of(1000), as_of(1600)))
    for center in (1, 2, 3, 4):
        assert_same(late.path(center).iloc[: len(early.path(center))], early.path(center), rtol=1e-12)
    assert_allclose(late.centers.limit_worse.drop(1), fitted.centers.limit_worse)
    assert ("size table" in late.centers.note[1], late.centers.flag[1]) == (True, "worse")
    data, history = as_of(20, LIST.data[LIST.data.center == 1])
    assert cw.cusum(data, history=history, reference=saved).centers.events.tolist() == [0]
    with pytest.raises(cw.InputError, match="has not seen: '7'"):
        cw.cusum(data.assign(v=7), history=history, reference=saved)
    with pytest.raises(cw.InputError, match="fixes ratio at 2"):
        cw.cusum(data, history=history, reference=saved, ratio=3)


def test_a_reference_of_format_1_opens_whole(tmp_path):
    stored = ROOT / "tests/stored"
    saved = cw.load_reference(stored / "reference-1.json")
    result = cw.cusum(
        stored / "reference-1-patients.csv", history=stored / "reference-1-history.csv", reference=saved
    )
    expected = pd.read_csv(stored / "reference-1-centers.csv", parse_dates=["signal_worse", "signal_better"])
    assert_same(result.centers[expected.columns], expected, rtol=1e-10)
    assert (result.info["weighting"], result.info["limits_by"]) == ("center", "size")
    before, after = (
        json.loads(p.read_text("utf-8"))
        for p in (stored / "reference-1.json", saved.save(tmp_path / "r.json"))
    )
    assert after["format_version"] == 2
    for part in ("dated", "steps", "varying", "mortality", "dependent"):
        assert after[part] == before[part]
    for part in ("cohort", "options", "limits"):
        assert {name: after[part][name] for name in before[part]} == before[part]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:500], "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace('"ratio": 2', '"ratio": 3'), "checksum"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 3'), "format version 3"),
    ],
)
def test_a_damaged_or_newer_reference_is_refused(tmp_path, change, message):
    (tmp_path / "r.json").write_text(
        change((ROOT / "tests/stored/reference-1.json").read_text("utf-8")), "utf-8"
    )
    with pytest.raises(cw.InputError, match=message):
        cw.load_reference(tmp_path / "r.json")


@pytest.mark.parametrize(
    ("extra", "without", "message"),
    [
        ([9999, 0, 1], None, "not in the table: ids 9999"),
        ([7, 0, 5], None, "two values of 'score' at one time.*ids 7"),
        ([8, 0, np.nan], 8, "no value of 'score' at entry.*ids 8"),
        ([8, np.nan, 1], None, "'time' is missing"),
    ],
)
def test_history_problems_name_the_ids(extra, without, message):
    history = LIST.history[LIST.history.id != without]
    history = pd.concat([history, pd.DataFrame([extra], columns=history.columns)])
    with pytest.raises(cw.InputError, match=message):
        cw.cusum(LIST.cohort(), **WEIGHTED | {"history": history})


def test_history_order_repeats_and_gaps_do_not_matter():
    gaps = LIST.history.assign(time=LIST.history.time + 1, score=np.nan)
    history = (
        pd.concat([LIST.history, LIST.history[:50], gaps]).sample(frac=1, random_state=1).astype({"id": str})
    )
    assert_same(
        *(
            cw.cusum(LIST.cohort(), **WEIGHTED | {"history": h}, limit=4).centers
            for h in (history, LIST.history)
        )
    )


def test_fractional_times_need_a_step():
    with pytest.raises(cw.InputError, match="--step"):
        cw.cusum(cohort(patients().assign(time=lambda d: d.time + 0.5), entry="entry"), horizon=30)


@pytest.mark.parametrize("kind", ["one_sided", "observed_expected", "risk"])
def test_plots_draw(kind):
    ax = cw.cusum(LIST.cohort(), **WEIGHTED, limit=3).plot(kind)
    ax.figure.canvas.draw()
    assert ax.collections


def test_the_monthly_command(tmp_path):
    LIST.data.to_csv(tmp_path / "list.csv")
    LIST.history.to_csv(tmp_path / "history.csv")
    files = (tmp_path / "list.csv", "--history", tmp_path / "history.csv", "--format", "csv")
    roles = (
        *FLAGS,
        "--entry",
        "entry",
        "--id",
        "id",
        "--causes",
        "died,transplant",
        "--adjust",
        "v",
        "--horizon",
        365,
    )
    model = ("--dependent", "transplant", "--dependent-adjust", "score + v", "--resamples", 50)
    first = command(
        "cusum", *files, *roles, *model, "--save-reference", tmp_path / "ref.json", "--out", tmp_path / "out"
    )
    for again in (("--reference", tmp_path / "ref.json"), ("--config", tmp_path / "out/run.json")):
        assert_same(
            *(pd.read_csv(io.StringIO(run.stdout)) for run in (command("cusum", *files, *again), first))
        )
