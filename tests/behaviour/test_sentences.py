"""The report's and the summary's words, read against a planted truth.

Meaning is matched loosely, so that rewording passes and saying the opposite does not.
"""

import re
from types import SimpleNamespace

import numpy as np
import pytest

import centerwise as cw
from tests.behaviour.planted import HIGH, HORIZON, LOW, NAMES, PAR, cohort_of, planted
from tests.behaviour.reading import numbers, read_csv, report_text, sheets, texts
from tests.support import expecting

NAME = re.compile("|".join(NAMES))
DIRECTION = re.compile(r"\b(worse|better)\b")
DATA = planted()


@pytest.fixture(scope="module", params=["harmful", "favorable"])
def study(request, tmp_path_factory):
    """The same events, once as deaths and once as something to hope for."""
    favorable = request.param == "favorable"
    cohort = cohort_of(DATA, adjust="frail", favorable=1 if favorable else None)
    profile = cw.profile(cohort, horizon=HORIZON, resamples=100)
    folder = profile.save(tmp_path_factory.mktemp("study"), figures=None)
    worse, better = (LOW, HIGH) if favorable else (HIGH, LOW)
    return SimpleNamespace(
        cohort=cohort,
        profile=profile,
        folder=folder,
        smr=cw.smr(cohort, horizon=HORIZON),
        rmst=cw.rmst(cohort, horizon=HORIZON),
        centers={"worse": worse, "better": better},
        truth=dict.fromkeys(worse, "worse") | dict.fromkeys(better, "better"),
    )


@pytest.fixture(params=["summary", "report"])
def text(request, study):
    return study.profile.summary() if request.param == "summary" else report_text(study.folder, "summary")


def clauses(text):
    return re.split(r"\n|[.;] |, (?:and|but|while) ", text)


def directions(text):
    """What each center is called, in its own clause or else by the heading above it."""
    called, current = {}, set()
    for clause in clauses(text):
        current = set(DIRECTION.findall(clause.casefold())) or current
        for name in NAME.findall(clause):
            called.setdefault(name, set()).update(current)
    return called


def said_of(name, text):
    """All that follows this center's name, up to the next center's."""
    following = zip(NAME.findall(text), NAME.split(text)[1:], strict=True)
    return " ".join(words for found, words in following if found == name)


def amount(pattern, words):
    """The one signed figure that these words give."""
    found = re.findall(rf"([\d.,]+){pattern}", words)
    signed = {numbers(size)[0] * (1 if way in ("more", "higher") else -1) for size, way in found}
    assert len(signed) == 1, words
    return signed.pop()


def test_the_headline_says_who_did_worse_and_who_did_better(study, text):
    headline = next(line for line in text.splitlines() if DIRECTION.search(line.casefold()))
    for direction, centers in study.centers.items():
        clause = next(clause for clause in clauses(headline) if direction in clause.casefold())
        if NAME.search(clause):
            assert sorted(NAME.findall(clause)) == centers
        else:
            count = {1: "1|one", 2: "2|two"}[len(centers)]
            assert re.search(rf"\b({count})\b", clause.casefold()), headline


def test_centers_are_listed_under_the_right_word(study, text):
    assert directions(text) == {name: {direction} for name, direction in study.truth.items()}


def test_more_and_fewer_events_are_observed_less_expected(study, text):
    smr = study.smr.centers.set_index("center")
    for name in HIGH + LOW:
        said = amount(r" (more|fewer) \w+ than expected", said_of(name, text))
        assert (said > 0) == (name in HIGH)
        assert said == pytest.approx(smr.observed[name] - smr.expected[name], abs=0.51)


def test_days_gained_and_lost_are_against_the_average_center(study, text):
    days = DATA.time.clip(upper=HORIZON).groupby(DATA.center).mean()
    for name in HIGH + LOW:
        said = amount(" (more|fewer) days", said_of(name, text))
        assert said == pytest.approx(days[name] - days.mean(), abs=2)


def test_excess_risk_is_in_percentage_points_and_has_the_right_sign(study, text):
    risk = 100 * (DATA.time <= HORIZON).groupby(DATA.center).mean()
    for name in HIGH + LOW:
        said = amount(" percentage points (more|less|higher|lower)", said_of(name, text))
        assert said == pytest.approx(risk[name] - risk.mean(), rel=0.25)


def test_the_date_given_is_the_first_signal_in_that_direction(study, text):
    signals = cw.cusum(study.cohort, horizon=HORIZON, resamples=100).signals
    for name, direction in study.truth.items():
        first = signals.time[(signals.center == name) & (signals.direction == direction)].min()
        assert set(re.findall(r"\d{4}-\d\d-\d\d", said_of(name, text))) == {f"{first:%Y-%m-%d}"}


def test_the_cohort_is_described_by_its_own_counts(text):
    events = int((DATA.time <= HORIZON).sum())
    for phrase in ("1,400 patients", "10 centers", "180 days", f"{events} events"):
        assert re.search(rf"(?<![\d,]){phrase}", text), phrase


def test_the_tally_has_assessed_then_worse_then_better_then_chance(study):
    rows = report_text(study.folder, "flags").splitlines()
    row = next(row for row in rows if re.search(r"\bSMR \(primary\) \d", row))
    counts = [len(study.centers[direction]) for direction in ("worse", "better")]
    assert numbers(row.partition("SMR")[2]) == [10, *counts, 0.5]


def test_a_measures_own_summary_counts_its_flags(study):
    for direction, centers in study.centers.items():
        assert f"{len(centers)} {direction}" in study.smr.summary()


def test_the_risk_model_is_given_as_hazard_ratios(study):
    rows = report_text(study.folder, "methods").splitlines()
    shown = numbers(next(row for row in rows if re.match(r"frail\W+\d", row)))[:3]
    fitted = study.smr.coefficients.loc[0, ["estimate", "lower", "upper"]].astype(float)
    assert shown[0] == pytest.approx(2, abs=0.1)
    assert shown == pytest.approx(np.exp(fitted).tolist(), abs=0.006)


def test_saved_coefficients_stay_on_the_log_scale(study, tmp_path):
    saved = read_csv(study.smr.save(tmp_path, figures=None) / "coefficients.csv")
    assert saved.estimate.tolist() == pytest.approx([np.log(2)], abs=0.05)


def test_every_measure_flags_the_planted_centers_in_every_table(study):
    saved = read_csv(study.folder / "centers.csv"), sheets(study.folder)["centers"]
    for table in (study.profile.centers, *saved):
        assert {"smr", "srr", "rmst", "cusum", "gamma_frailty", "lognormal_frailty"} <= set(table.measure)
        for name, direction in study.truth.items():
            assert set(table.flag[table.center == name]) == {direction}
        assert set(table.flag[table.center.isin(PAR) & (table.measure == "smr")]) == {"as expected"}


@pytest.mark.parametrize("measure", [cw.srr, cw.rmst])
def test_the_best_center_ranks_first(study, measure):
    ranks = measure(study.cohort, horizon=HORIZON).ranks(20).sort_values("rank").center.tolist()
    better, worse = study.centers["better"], study.centers["worse"]
    assert sorted(ranks[: len(better)]) == better
    assert sorted(ranks[-len(worse) :]) == worse


@pytest.mark.parametrize("kind", ["funnel", "caterpillar"])
def test_plots_mark_the_planted_centers(study, kind):
    for result in (study.smr, study.rmst):
        ax, estimates = result.plot(kind), result.centers.set_index("center").estimate
        for direction, centers in study.centers.items():
            (marks,) = (marks for marks in ax.collections if marks.get_label().startswith(direction))
            heights = np.asarray(marks.get_offsets())[:, 1]
            assert all(np.isclose(heights, estimates[name]).any() for name in centers)


def test_the_saved_funnel_names_the_flagged_centers_only(tmp_path):
    cw.smr(cohort_of(DATA, adjust="frail"), horizon=HORIZON).save(tmp_path, figures="svg")
    (funnel,) = (svg for name, svg in texts(tmp_path).items() if name.endswith("funnel.svg"))
    assert set(NAME.findall(funnel)) == {*HIGH, *LOW}
    assert "worse (2)" in funnel
    assert "better (1)" in funnel


def test_only_the_favorable_one_of_two_causes_is_reversed():
    data = DATA.assign(status=np.where(DATA.status, np.resize(["died", "transplant"], len(DATA)), "alive"))
    cohort = cohort_of(data, adjust="frail", causes=["died", "transplant"], favorable="transplant")
    table = cw.profile(cohort, horizon=HORIZON, methods=["smr", "srr", "rmst", "gamma"]).centers
    flags = table[table.center == LOW[0]].groupby("cause").flag.agg(set)
    assert flags.to_dict() == {"died": {"better"}, "transplant": {"worse"}}


def test_nobody_is_named_when_centers_are_alike(tmp_path):
    cohort = cohort_of(DATA[DATA.center.isin(PAR)], adjust="frail")
    profile = cw.profile(cohort, horizon=HORIZON, methods=["smr", "srr"])
    for text in (profile.summary(), report_text(profile.save(tmp_path, figures=None), "summary")):
        assert re.search(r"\b(no center|none)\b", text.casefold())
        assert not NAME.search(text)


def test_the_methods_and_exclusions_say_what_was_done(tmp_path):
    data = DATA.assign(frail=DATA.frail.mask(DATA.index % 100 == 0))
    with expecting("Dropped 14"):
        result = cw.smr(cohort_of(data, adjust="frail"), horizon=90, level=0.99, test="exact")
    methods = report_text(result.save(tmp_path, figures=None), "methods")
    for phrase in ("1,386 patients", "90 days", "99%", "exact", "frail"):
        assert phrase in methods
    assert "95%" not in methods
    assert re.search(r"frail\D{1,5}14\b", report_text(tmp_path, "exclusions"))
