"""where, missing_codes and event columns equal the same preparation done in pandas."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import centerwise as cw
from tests.support import assert_same, cohort, expecting, patients

DATA = patients(n=300).assign(
    score=lambda d: (d.id % 7).where(d.id % 11 > 0),
    kind=lambda d: pd.Series(["None", "mild", "very severe"])[d.id % 3].to_numpy(),
    seen=lambda d: pd.Timestamp("2021-01-01") + pd.to_timedelta(d.entry, unit="D"),
    adult=lambda d: d.id % 4 > 0,
)
DATA["length of stay"] = DATA.id % 5
RELATIONS = st.sampled_from(["==", "!=", "<", "<=", ">", ">="])
ATOMS = st.one_of(
    st.builds(
        "{} {} {}".format,
        st.sampled_from(["x", "score", "`length of stay`"]),
        RELATIONS,
        st.sampled_from([-0.5, 0, 1, 3, "center"]),
    ),
    st.builds("group {} {!r}".format, RELATIONS, st.sampled_from("abc")),
    st.builds("seen {} '2021-04-01'".format, st.sampled_from(["<", "<=", ">", ">="])),
    st.builds(
        "kind {} {}".format,
        st.sampled_from(["in", "not in"]),
        st.lists(st.sampled_from(["None", "very severe"]), min_size=1),
    ),
    st.sampled_from(["adult", "1 < score <= 4", "score not in [1, 2]", "0 > x", "center in (0, 1, 3)"]),
)
CONDITIONS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(["and", "or", "&", "|"]), inner)
        | st.builds("(not {})".format, inner)
    ),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    DATA.to_csv(file := tmp_path_factory.mktemp("where") / "patients.csv", index=False)
    return file


def smr(data, **options):
    with warnings.catch_warnings(action="ignore", category=cw.CenterwiseWarning):
        return cw.smr(cohort(data, **options), horizon=20, cause=options.get("event", [None])[0])


@settings(max_examples=80)
@given(CONDITIONS, st.booleans())
def test_where_equals_a_pandas_query(path, condition, from_file):
    kept = DATA.query(condition)
    assume(len(kept) > 40 and kept.center.nunique() > 1)
    result = smr(path if from_file else DATA, where=condition, adjust="x")
    assert_same(result.centers, smr(kept, adjust="x").centers)
    assert result.info["excluded_rows"] == len(DATA) - len(kept)


@pytest.mark.parametrize(
    "condition",
    [
        "__import__('os').remove('{}')",
        "open('{}', 'w')",
        "x.__class__",
        "(lambda: 1)()",
        "[c for c in 'ab']",
        "@x > 0",
        "x > (y := 1)",
        "f'{{x}}' == 'a'",
        "x ** 9 ** 9 ** 9 > 0",
        "x = 1",
        "",
        "(" * 5000,
        "x > 0) or (open('{}', 'w')",
    ],
)
def test_no_where_text_runs_code(condition, tmp_path):
    target = tmp_path / "marker"
    with pytest.raises(cw.InputError, match="where"):
        cohort(DATA, where=condition.format(target.as_posix()))
    assert not target.exists()


def test_rows_that_where_leaves_out_are_not_checked_and_others_keep_their_numbers():
    data = DATA.assign(time=DATA.time.mask(DATA.id.isin([1, 200]), -1))
    with pytest.raises(cw.InputError, match=r"negative in 1 row \(row 201"):
        cohort(data, where="id > 100")


def test_where_says_when_it_matches_nothing_or_meets_missing_values():
    with pytest.raises(cw.InputError, match="has no 'A', but has a"):
        cohort(DATA, where="group == 'A'")
    with pytest.warns(cw.CenterwiseWarning, match="'score' is missing in 28 rows"):
        cohort(DATA, where="score > 1")


@given(
    st.integers(0, 1000),
    st.sampled_from([99, -9, 999.9]),
    st.booleans(),
    st.sampled_from(["drop", "indicator"]),
)
def test_missing_codes_equal_replacing_them(seed, code, by_column, missing):
    rng = np.random.default_rng(seed)
    hidden = {name: rng.random(len(DATA)) < 0.06 for name in ("x", "group", "status")}
    coded = DATA.assign(
        **{
            name: DATA[name].mask(rows, str(code) if name == "group" else code)
            for name, rows in hidden.items()
        }
    )
    blank = DATA.assign(**{name: DATA[name].mask(rows) for name, rows in hidden.items()})
    codes = {name: [code] for name in hidden} if by_column else [code]
    assert_same(smr(coded, missing_codes=codes, missing=missing).centers, smr(blank, missing=missing).centers)


def test_a_plain_list_of_codes_spares_centers_and_times():
    data = DATA.assign(center=DATA.center + 9)
    assert_same(smr(data, missing_codes=[9]).centers, smr(data).centers)
    with pytest.raises(cw.InputError, match="Did you mean 'score'"):
        cohort(DATA, missing_codes={"scor": [9]})


@given(st.integers(0, 1000), st.booleans(), st.permutations(["rel", "dead"]))
def test_event_columns_equal_the_earliest_event(seed, one_time, events):
    rng, data = np.random.default_rng(seed), DATA.copy()
    for name in events:
        data[name] = rng.integers(0, 2, len(data))
        data[f"t_{name}"] = DATA.time if one_time else rng.integers(0, 30, len(data)) * 1.0
    if not one_time:
        data["t_rel"] = data.t_rel.mask((data.rel == 0) & (data.id % 3 == 0))

    def by_hand(row):
        happened = [(row[f"t_{name}"], k) for k, name in enumerate(events) if row[name]]
        time, k = min(happened, default=(np.nanmax([row.t_rel, row.t_dead]), None))
        return pd.Series({"time": time, "status": "none" if k is None else events[k]})

    prepared = data.assign(**data.apply(by_hand, axis=1))
    with expecting("the table: follow-up for"):
        rows = cohort(
            data, event=list(events), time="t_dead" if one_time else [f"t_{name}" for name in events]
        )
    assert rows.causes == list(events)
    for cause in events:
        assert_same(
            *(cw.smr(c, horizon=20, cause=cause).centers for c in (rows, cohort(prepared, causes=events)))
        )


def test_a_cause_whose_follow_up_ends_much_sooner_is_pointed_out():
    data = DATA.assign(rel=0, t_rel=DATA.time / 2)
    with pytest.warns(cw.CenterwiseWarning, match="follow-up for 'rel' ends well before"):
        cohort(data, event="rel,status", time="t_rel,time")
    with pytest.raises(cw.InputError, match="one for each event column"):
        cohort(data, time=["t_rel", "time"])
