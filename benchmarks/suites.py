"""The benchmarks, by name."""

import io
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from importlib.util import find_spec
from pathlib import Path

from benchmarks import jobs
from benchmarks.harness import (
    SCRATCH,
    Skipped,
    agree,
    apart,
    fastest_coxph,
    in_turns,
    ours,
    ours_on,
    peak_memory,
    r_on,
    r_peer,
    row,
    simulated,
)
from centerwise._cli.main import main


def _lifelines(path):
    import pandas as pd
    from lifelines import CoxPHFitter

    data = pd.read_parquet(path).drop(columns=["entry"])
    began = time.perf_counter()
    fit = CoxPHFitter().fit(data, "time", "status", strata="center")
    return time.perf_counter() - began, fit.params_.iloc[0]


def smr_srr():
    tied = in_turns(jobs.smr_and_srr)
    row(
        "SMR and SRR, registry",
        tied,
        "R coxph and expected counts",
        lambda: agree(tied[2], fastest_coxph(), 1e-6),
    )
    row("The same, untied times", ours(jobs.smr_and_srr, whole_days=False))
    row("The same, from CSV", ours(jobs.smr_and_srr, suffix=".csv", from_file=True, repeats=2))
    size = {"patients": 74_088, "centers": 217}
    medium = ours(jobs.smr, **size)

    def lifelines():
        if find_spec("lifelines") is None:
            raise Skipped("it is not installed")
        # lifelines has only Efron's rule for ties.
        return agree(medium[2], apart(_lifelines, simulated(**size)[0]), 1e-2)

    row("SMR, 74,088 patients", medium, "lifelines", lifelines)


def coxph_row(label, measured, **size):
    row(label, measured, "one R coxph fit", lambda: (r_on("coxph", **size) if size else fastest_coxph())[0])


def rmst():
    coxph_row("RMST with full variance, registry", in_turns(jobs.rmst))
    for centers in (50, 100, 200, 500):
        size = {"patients": 100 * centers, "centers": centers, "covariates": 2, "whole_days": False}
        measured = ours(jobs.rmst, **size)
        label, peer = f"RMST, {centers} centers of 100", "R glm with center indicators"
        row(label, measured, peer, lambda size=size, ours=measured: agree(ours[2], r_on("glm", **size), 1e-4))


def _dated_registry():
    """The registry, with its days of entry as dates from 2010 on."""
    import polars as pl

    path, arguments, horizon = simulated("registry", ".parquet")
    dated, entry = path.with_stem("dated"), pl.date(2010, 1, 1) + pl.duration(days=pl.col("entry"))
    pl.scan_parquet(path).with_columns(entry=entry).sink_parquet(dated)
    return dated, arguments, horizon


def risk():
    coxph_row("Risk, registry with two causes", ours(jobs.risk, causes=2), causes=2)
    coxph_row("The same, untied times", ours(jobs.risk, causes=2, whole_days=False, repeats=2), causes=2)
    path, arguments, _ = simulated("registry", ".parquet", causes=2)
    binary = {name: value for name, value in arguments.items() if name not in ("time", "entry")}
    measured = ours_on(jobs.risk, (path, binary, None), from_file=False)
    coxph_row("Risk of a binary outcome, registry", measured, causes=2)
    dated = _dated_registry()
    plain, by_year = (ours_on(job, dated, from_file=False) for job in (jobs.smr, jobs.smr_by_year))
    row("SMR by calendar year, registry", by_year, "the plain SMR", lambda: plain[0])


WAITING_LIST = {"patients": 11_759, "centers": 58, "covariates": 10, "spread": 0.3}


def lognormal():
    small = ours(jobs.two_stage, causes=2, **WAITING_LIST)
    label = "Lognormal frailty, two causes, two stages, 11,759 patients"
    row(label, small, "R coxme", lambda: agree(small[2], r_on("coxme", causes=2, **WAITING_LIST), 0.05))
    coxph_row(
        "Lognormal frailty and excess incidence, registry", ours(jobs.lognormal_excess, repeats=2, causes=2)
    )
    coxph_row("The same, untied times", ours(jobs.lognormal_excess, repeats=2, causes=2, whole_days=False))


def gamma():
    row("Gamma frailty, 2,700 patients in 15 centers", ours(jobs.gamma, "rueten_budde", beta=0.5))
    small = ours(jobs.gamma, **WAITING_LIST)
    label = "Gamma frailty, one cause, 11,759 patients"
    row(label, small, "R frailtyEM", lambda: agree(small[2], r_on("frailtyEM", **WAITING_LIST), 0.01))
    coxph_row("Gamma frailty and excess incidence, registry", ours(jobs.gamma_excess, repeats=2, causes=2))


def shared_file(name):
    path = Path(os.environ.get("CENTERWISE_SHARED", Path(__file__).parents[2] / "shared")) / "data" / name
    if not path.exists():
        print(f"| {name} skipped: set CENTERWISE_SHARED to the folder of public data | | | | |")
    return path if path.exists() else None


def cusum():
    coxph_row("CUSUM charts and limits, registry", ours(jobs.cusum, repeats=2))
    weighted = ours(jobs.weighted_cusum, "sun", repeats=2, patients=100_000, centers=50, design="II")
    coxph_row("Weighted CUSUM and limits, 100,000 patients with history", weighted)
    if path := shared_file("surgery.csv"):
        roles = {"center": "unit", "time": "survtime", "event": "censorid", "entry": "entrytime"}
        measured = ours_on(jobs.charts_alone, (path, roles | {"adjust": "age + sex + BMI"}, 30), repeats=6)
        label = "Both charts for 45 hospitals, with reading and fitting"
        row(label, measured, "R success, one chart each", lambda: r_peer("success", path, 30)[0])


def start_up():
    path, arguments, horizon = simulated("he_schaubel", ".csv")
    job = ["srr", path, f"--horizon={horizon}", *(f"--{name}={value}" for name, value in arguments.items())]
    with tempfile.TemporaryDirectory() as cache:
        for label, words in (
            ("`--help`", ["--help"]),
            ("A small job, first time", job),
            ("A small job", job),
        ):
            began = time.perf_counter()
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run(
                [sys.executable, "-m", "centerwise", *words], env=environment, check=True, capture_output=True
            )
            row(label, (time.perf_counter() - began, None))


def flagging():
    row("The slowest `.reflag()`, 5,301 centers", (ours(jobs.slowest_reflag, repeats=2)[2], None))
    both, fit = ours(jobs.diagnostics_and_fit)[2]
    row("Diagnostics with their own fit, registry", (both, None), "one centerwise Cox fit", lambda: fit)
    row("SRR and 1,000 draws of its ranks, registry", ours(jobs.ranks, repeats=1))


def _profile(words):
    began = time.perf_counter()
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        assert not main(["profile", *map(str, words)], standalone_mode=False)
    return time.perf_counter() - began, peak_memory()


def _usable(report):
    """Seconds until the page has loaded, a search has answered and a center's page is drawn."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        began = time.perf_counter()
        page.goto(report.as_uri())
        page.fill("#search", "4321")
        page.click("#center-table tbody a")
        page.wait_for_selector("#center-page svg")
        return time.perf_counter() - began


def report():
    out = Path(SCRATCH.name) / "report"
    if path := shared_file("ist.csv"):
        roles = ["--center=HOSPNUM", "--time=TD", "--event=CAUSE", "--causes=stroke,other", "--horizon=180"]
        words = [path, *roles, "--adjust=AGE + SEX + RSBP + RCONSC + STYPE", "--out", out]
        row("Profile of the stroke trial, CSV to report", apart(_profile, words))
    for causes in (1, 2):
        path, arguments, horizon = simulated(suffix=".csv", **({"causes": 2} if causes == 2 else {}))
        flags = [f"--{k}={','.join(map(str, v)) if isinstance(v, list) else v}" for k, v in arguments.items()]
        label = f"Profile of the registry, {'two causes' if causes == 2 else 'one cause'}, CSV to report"
        row(label, apart(_profile, [path, *flags, f"--horizon={horizon}", "--out", out]))
        label = (
            f"That report ({(out / 'report.html').stat().st_size / 1e6:.1f} MB): load, search, open a center"
        )
        if find_spec("playwright") and shutil.which("chromium"):
            row(label, (_usable(out / "report.html"), None))
        else:
            print(f"| {label} skipped: Chromium or playwright is not installed | | | | |")


TENFOLD = {"patients": 10_614_030, "centers": 53_010}


def scale():
    """No peer runs the other methods at these sizes, so all stand beside R's stratified Cox fit."""
    methods = [
        ("SMR and SRR", jobs.smr_and_srr, {}),
        ("RMST", jobs.rmst, {}),
        ("Lognormal frailty and excess incidence", jobs.lognormal_excess, {"causes": 2}),
        ("Gamma frailty and excess incidence", jobs.gamma_excess, {"causes": 2}),
        ("CUSUM", jobs.cusum, {}),
    ]
    for name, job, options in methods:
        small, large = ours(job, repeats=3, **options), ours(job, repeats=2, **options, **TENFOLD)
        coxph_row(f"{name}, registry", small)
        growth = f"time × {large[0] / small[0]:.1f}" + (
            f", memory × {large[1] / small[1]:.1f}" if small[1] else ""
        )
        coxph_row(f"{name}, tenfold ({growth})", large, **TENFOLD)


def wide():
    measured = ours(jobs.smr_and_srr, from_file=True, repeats=1, patients=5_000_000, covariates=100)
    row("SMR and SRR, 5 million rows by 100 covariates, from Parquet", measured)


SUITES = [smr_srr, risk, rmst, lognormal, gamma, cusum, flagging, report, start_up, scale, wide]
