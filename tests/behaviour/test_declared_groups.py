"""What the writers and suppression make of a measure's table of groups, and of a personal column."""

import json

import numpy as np
import pandas as pd

import centerwise as cw
from centerwise._model.facts import Fact, Kind
from tests.behaviour.planted import HORIZON, cohort_of, counted_out
from tests.behaviour.reading import read_csv

# Each center's events among its 100 women and its 100 men.
EVENTS = {"Ashford": (4, 50), "Birchwood": (20, 45), "Cedarhill": (30, 40), "Dunmore": (35, 60)}


def with_groups():
    """The groups' figures are written by hand, so that no two columns could pass for each other."""
    data = counted_out({name: (sum(own), 0, 200 - sum(own)) for name, own in EVENTS.items()})
    result = cw.smr(cohort_of(data), horizon=HORIZON)
    rows = [
        {"center": name, "group": group, "n": 100, "observed": count, "estimate": count / 33.3}
        for name, own in EVENTS.items()
        for group, count in zip(("women", "men"), own, strict=True)
    ]
    groups = pd.DataFrame(rows).assign(expected=33.3, lower=0.1, upper=2.5, flag="as expected", note="")
    return result._with(result._context.with_facts({Fact("by", Kind.TEXT): "sex"}), {"groups": groups})


def test_a_groups_total_over_all_centers_does_not_give_a_hidden_count(tmp_path):
    shown = read_csv(with_groups().save(tmp_path, suppress=11, figures=None) / "groups.csv")
    women = shown[shown.group == "women"].observed
    assert 2 <= women.isna().sum() < len(women)


def test_a_page_gives_each_groups_patients_then_observed_then_expected(tmp_path):
    html = (with_groups().save(tmp_path, figures=None) / "report.html").read_text(encoding="utf-8")
    data = json.loads(html.split('type="application/json">')[1].split("</script>")[0])
    page = data["pages"][data["centers"].index("Birchwood")]
    rows = [row for part in page["sections"] for block in part["blocks"] for row in block.get("rows", [])]
    assert [row[1:4] for row in rows if row[0] == "women"] == [["100", "20", "33.3"]]


def test_one_patients_time_at_risk_is_not_in_another_centers_copy(tmp_path):
    data = counted_out({"Ashford": (1, 0, 0), "Birchwood": (30, 0, 50), "Cedarhill": (40, 0, 50)})
    result = cw.smr(cohort_of(data), horizon=HORIZON)
    times = data.time.clip(upper=HORIZON).groupby(data.center).sum().to_numpy(dtype=float)
    result = result._with(result._context, {"centers": result.centers.assign(person_time=times)})
    shown = read_csv(result.save(tmp_path, only="Birchwood", figures=None) / "centers.csv").set_index("n")
    assert np.isnan(shown.person_time[1])
    assert shown.person_time[80] == times[1]
