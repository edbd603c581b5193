"""The benchmarks, by name."""

import os
import shutil
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from benchmarks import jobs, peers
from benchmarks.commands import command, flags_of, usable
from benchmarks.harness import SCRATCH, Run, compare, ours, ours_on, r_on, r_peer, simulated, skip

OUT = Path(SCRATCH.name) / "report"
WAITING_LIST = {"patients": 11_759, "centers": 58, "covariates": 10, "spread": 0.3}
TENFOLD = {"patients": 10_614_030, "centers": 53_010}
METHODS = {
    "SMR and SRR": (jobs.smr_and_srr, {}),
    "Risk, two causes": (jobs.risk, {"causes": 2}),
    "RMST with full variance": (jobs.rmst, {}),
    "Lognormal frailty and excess incidence": (jobs.lognormal_excess, {"causes": 2}),
    "Gamma frailty and excess incidence": (jobs.gamma_excess, {"causes": 2}),
    "CUSUM charts and limits": (jobs.cusum, {}),
}


def beside_a_fit(sides):
    """Where no peer does the job, the yardstick is R's stratified Cox fit on the registry."""
    compare(sides, "one R coxph fit", r_on("coxph"))


def shared_file(name):
    path = Path(os.environ.get("CENTERWISE_SHARED", Path(__file__).parents[2] / "shared")) / "data" / name
    if not path.exists():
        skip(name, "set CENTERWISE_SHARED to the folder of public data")
    return path if path.exists() else None


def smr_srr():
    sides = {"SMR and SRR": ours(jobs.smr_and_srr)}
    rust = peers.python_peer("survival", peers.survival_expected, simulated()[0])
    compare(sides, "survival (Rust), fit and expected counts", rust, 1e-6)
    compare(sides, "R coxph and expected counts", r_on("expected"), 1e-6)


def _dated_registry():
    """The registry, with its days of entry as dates from 2010 on."""
    import polars as pl

    path, arguments, horizon = simulated()
    dated, entry = path.with_stem("dated"), pl.date(2010, 1, 1) + pl.duration(days=pl.col("entry"))
    pl.scan_parquet(path).with_columns(entry=entry).sink_parquet(dated)
    return dated, arguments, horizon


def methods():
    sides = {
        name: ours(job, **options) for name, (job, options) in METHODS.items() if job is not jobs.smr_and_srr
    }
    path, arguments, _ = simulated(causes=2)
    binary = {name: value for name, value in arguments.items() if name not in ("time", "entry")}
    beside_a_fit(
        sides | {"Risk of a binary outcome": ours_on(jobs.risk, (path, binary, None), from_file=False)}
    )


def years():
    plain, by_year = (
        ours_on(job, _dated_registry(), from_file=False) for job in (jobs.smr, jobs.smr_by_year)
    )
    compare({"SMR by calendar year": by_year}, "the plain SMR", plain)


def variants():
    weighted = ours(jobs.weighted_cusum, "sun", patients=100_000, centers=50, design="II")
    beside_a_fit(
        {
            "SMR and SRR, untied times": ours(jobs.smr_and_srr, whole_days=False),
            "SMR and SRR, from CSV": ours(jobs.smr_and_srr, suffix=".csv", from_file=True),
            "Lognormal frailty, untied times": ours(jobs.lognormal_excess, causes=2, whole_days=False),
            "Weighted CUSUM and limits, 100,000 patients with history": weighted,
        }
    )


def small_peers():
    size = {"patients": 74_088, "centers": 217}
    lifelines = peers.python_peer("lifelines", peers.lifelines_fit, simulated(**size)[0])
    # lifelines has only Efron's rule for ties.
    compare({"SMR, 74,088 patients": ours(jobs.smr, **size)}, "lifelines", lifelines, 1e-2)
    size = {"patients": 20_000, "centers": 200, "covariates": 2, "whole_days": False}
    sides = {"RMST as published, 200 centers of 100": ours(jobs.published_rmst, **size)}
    compare(sides, "R glm with center indicators", r_on("glm", **size), 1e-4)
    sides = {"Lognormal frailty, two causes, 11,759 patients": ours(jobs.two_stage, causes=2, **WAITING_LIST)}
    compare(sides, "R coxme", r_on("coxme", causes=2, **WAITING_LIST), 0.05)
    sides = {"Gamma frailty, one cause, 11,759 patients": ours(jobs.gamma, **WAITING_LIST)}
    compare(sides, "R frailtyEM", r_on("frailtyEM", **WAITING_LIST), 0.01)
    if path := shared_file("surgery.csv"):
        roles = {"center": "unit", "time": "survtime", "event": "censorid", "entry": "entrytime"}
        side = ours_on(jobs.charts_alone, (path, roles | {"adjust": "age + sex + BMI"}, 30))
        compare(
            {"Both charts for 45 hospitals": side}, "R success, one chart each", r_peer("success", path, 30)
        )


def flagging():
    reflag = ours(jobs.slowest_reflag)
    compare(
        {
            "The slowest `.reflag()`, 5,301 centers": lambda: Run(reflag().value),
            "Diagnostics": ours(jobs.diagnostics),
            "SRR and 1,000 draws of its ranks": ours(jobs.ranks),
        }
    )


def _profile(*words, **size):
    path, arguments, horizon = simulated(suffix=".csv", **size)
    return command("profile", path, *flags_of(arguments), f"--horizon={horizon}", "--out", OUT, *words)


def _stroke_profile(path, *words):
    roles = ["--center=HOSPNUM", "--time=TD", "--event=CAUSE", "--causes=stroke,other", "--horizon=180"]
    return command(
        "profile", path, *roles, "--adjust=AGE + SEX + RSBP + RCONSC + STYPE", "--out", OUT, *words
    )


def report():
    path = shared_file("ist.csv")
    sides = {"Profile of the stroke trial, CSV to report": _stroke_profile(path)} if path else {}
    beside_a_fit(sides | {"Profile of the registry, two causes, CSV to report": _profile(causes=2)})
    label = f"That report ({(OUT / 'report.html').stat().st_size / 1e6:.1f} MB): load, search, open a center"
    if find_spec("playwright") and shutil.which("chromium"):
        compare({label: partial(usable, OUT / "report.html")})
    else:
        skip(label, "Chromium or playwright is not installed")


def copies():
    options = ("--each-center", "--figures=none")
    compare(
        {
            f"Profile with each center's HTML and PDF, {centers} centers": _profile(
                *options, patients=40 * centers, centers=centers, covariates=5, causes=2
            )
            for centers in (233, 466, 932)
        }
    )


def start_up():
    path, arguments, horizon = simulated("he_schaubel", ".csv")
    job = ["srr", path, f"--horizon={horizon}", *flags_of(arguments)]
    demo = command("demo", "--out", OUT, compiled=False)
    compare(
        {"`--help`": command("--help"), "A small job": command(*job), "The first demo, with compiling": demo}
    )


def scale():
    for name, (job, options) in METHODS.items():
        compare({f"{name}, tenfold": ours(job, **options, **TENFOLD)}, "the registry", ours(job, **options))


def wide():
    side = ours(jobs.smr_and_srr, from_file=True, patients=5_000_000, covariates=100)
    beside_a_fit({"SMR and SRR, 5 million rows by 100 covariates, from Parquet": side})


SUITES = [smr_srr, methods, years, variants, small_peers, flagging, report, copies, start_up, scale, wide]
