"""Centers that differ in everything but care, apart from a few planted ones that show each test's power."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import centerwise as cw

STROKE_TRIAL = (
    Path(os.environ.get("CENTERWISE_SHARED", Path(__file__).parents[3] / "shared")) / "data/ist.csv"
)
PLANTED_RATIO, PLANTED_SHARE = 2.0, 0.05


@dataclass(frozen=True)
class Trial:
    """One data set. `centers` has a row for each center, in order: its size, unusualness and planting."""

    cohort: cw.Cohort
    horizon: float
    centers: pd.DataFrame


@dataclass(frozen=True)
class Crossed:
    case_mix: float  # the SD of centers' mean risk, in SDs of a patient's
    sizes: tuple[int, int]
    mortality: float
    censoring: str  # "light" or "heavy"

    @property
    def label(self):
        return (
            f"{self.case_mix:g}",
            f"{self.sizes[0]} to {self.sizes[1]:,}",
            f"{self.mortality:.0%}",
            self.censoring,
        )

    def _patients(self, rng, count, planted):
        """Each center's row, and each patient's row with a true relative risk and a time of loss."""
        sizes = np.exp(rng.uniform(*np.log(self.sizes), count)).round().astype(int)
        center, mean = np.repeat(np.arange(count), sizes), rng.normal(0, self.case_mix, count)
        x, group = rng.normal(mean[center]), rng.binomial(1, 0.5, len(center))
        is_planted = planted & (np.arange(count) < PLANTED_SHARE * count)
        # The square is not in the fitted model, so that model is somewhat wrong.
        risk = np.exp(0.8 * x + 0.4 * group + 0.03 * x**2) * np.where(is_planted, PLANTED_RATIO, 1)[center]
        # Heavy: 18 to 70% would be lost by the horizon, by center, and the sicker a little sooner.
        loss = np.full(count, 0.1) if self.censoring == "light" else rng.uniform(0.2, 1.2, count)
        lost = rng.exponential(size=len(center)) / (loss[center] * np.exp(0.1 * x))
        patients = pd.DataFrame({"center": center, "x": x, "group": group, "risk": risk, "lost": lost})
        seen = np.abs(patients.groupby("center").x.mean().to_numpy() - x.mean())
        unusual = np.abs(mean) if self.case_mix else seen
        return pd.DataFrame({"n": sizes, "unusual": unusual, "planted": is_planted}), patients

    def draw(self, seed, count, planted=False):
        rng = np.random.default_rng([seed, int(100 * self.mortality), self.sizes[0], int(10 * self.case_mix)])
        centers, patients = self._patients(rng, count, planted)
        # A falling hazard, as after surgery.
        latent = (rng.exponential(size=len(patients)) / patients.risk) ** (1 / 0.8)
        death = latent / np.quantile(latent, self.mortality)
        data = patients.assign(time=np.minimum(death, patients.lost), status=death <= patients.lost)
        return Trial(
            cw.Cohort(data, center="center", time="time", event="status", adjust="x + group"), 1, centers
        )

    def draw_recurrent(self, seed, count, planted=False):
        """Patients' own rates are lognormal with variance 1.7, and average 3 × `mortality` in the horizon."""
        rng = np.random.default_rng([seed, int(100 * self.mortality), self.sizes[0], int(10 * self.case_mix)])
        centers, patients = self._patients(rng, count, planted)
        rate = patients.risk.to_numpy() * np.exp(rng.normal(size=len(patients)))
        followed, ids = np.minimum(patients.lost.to_numpy(), 1), np.arange(len(patients))
        who = np.repeat(ids, rng.poisson(3 * self.mortality * rate / rate.mean() * followed))
        events = pd.DataFrame({"id": who, "time": rng.random(len(who)) * followed[who], "status": 1})
        rows = pd.concat([events, pd.DataFrame({"id": ids, "time": followed, "status": 0})])
        rows = rows.assign(time=np.ceil(rows.time * 3650)).groupby(["id", "time"], as_index=False).max()
        rows = rows.assign(start=rows.groupby("id").time.shift(fill_value=0)).join(patients, on="id")
        roles = {"center": "center", "time": "time", "event": "status", "start": "start", "id": "id"}
        return Trial(cw.Cohort(rows, adjust="x + group", **roles), 3650, centers)


@cache
def _stroke_trial():
    data = pd.read_csv(STROKE_TRIAL).dropna(subset="TD").reset_index(drop=True)
    terms = pd.get_dummies(data[["AGE", "SEX", "RSBP", "RCONSC", "STYPE"]], prefix_sep="[", dtype=float)
    terms.columns = [name + "]" if "[" in name else name for name in terms]
    beta = cw.smr(_stroke_cohort(data), horizon=180).coefficients.set_index("term").estimate
    return data.assign(score=terms[beta.index] @ beta)


def _stroke_cohort(data):
    return cw.Cohort(
        data, center="HOSPNUM", time="TD", event="DIED", adjust="AGE + SEX + RSBP + RCONSC + STYPE"
    )


def shuffled_stroke_trial(seed):
    """Hospitals keep their size and case mix, and get the patients of others who were at like risk."""
    data, rng = _stroke_trial(), np.random.default_rng(seed)
    band = pd.qcut(data.score.rank(method="first"), 100, labels=False)
    data = data.assign(
        HOSPNUM=data.HOSPNUM.groupby(band).transform(lambda names: rng.permutation(names.to_numpy()))
    )
    by_hospital = data.groupby("HOSPNUM").score
    unusual = (by_hospital.mean() - data.score.mean()).abs()
    centers = pd.DataFrame({"n": by_hospital.size(), "unusual": unusual, "planted": False})
    return Trial(_stroke_cohort(data), 180, centers.reset_index(drop=True))
