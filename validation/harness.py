"""Run replicates on all cores, and print tables in Markdown."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config

import centerwise as cw

PAGES = Path(__file__).parent.parent / "docs/validation"


def _quietly(function, seeds):
    # The replicates fill the cluster, so each one resamples where it is.
    with warnings.catch_warnings(), parallel_config(backend="sequential"):
        warnings.simplefilter("ignore", cw.CenterwiseWarning)
        return [function(int(seed)) for seed in seeds]


def replicate(function, count):
    """function(seed) for seeds 0..count-1, as an array. A failed fit stops the study."""
    batches = np.array_split(np.arange(count), min(count, 20))
    results = Parallel(n_jobs=-1)(delayed(_quietly)(function, batch) for batch in batches)
    return np.array([value for batch in results for value in batch])


def table(title, header, rows):
    def cell(value):
        return f"{value:.3f}".replace("-0.000", "0.000") if isinstance(value, float) else str(value)

    print(f"\n## {title}\n\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(cell, row)) + " |", flush=True)


@contextmanager
def figure(name, title, rows, columns):
    from matplotlib.figure import Figure

    canvas = Figure(figsize=(4 * columns, 3.2 * rows), layout="constrained")
    yield canvas.subplots(rows, columns)
    canvas.savefig(PAGES / f"{name}.png", dpi=90)
    print(f"\n## {title}\n\n![{title}]({name}.png)")


def beside(ours, theirs, digits=3):
    """Our figure, with the paper's in brackets."""
    shown = f"{round(float(ours), digits) + 0.0:.{digits}f}"
    return shown if theirs is None else f"{shown} ({theirs:.{digits}f})"


def covers(table, truth):
    return ((table.lower.to_numpy() <= truth) & (truth <= table.upper.to_numpy())).astype(float)


def average_centers(mortality, seed, centers=600, spread=0.0, planted=0.0, censoring=0.3, sizes=(25, 400)):
    """Centers of log-uniform sizes that differ in case mix, with a horizon of 1.

    Returns the cohort and which centers were planted at a hazard ratio of 2.5.
    """
    rng = np.random.default_rng(seed)
    sizes = np.exp(rng.uniform(*np.log(sizes), centers)).round().astype(int)
    center = np.repeat(np.arange(centers), sizes)
    n, outlying = len(center), np.arange(centers) < planted * centers
    x, group = rng.normal(rng.normal(0, 0.2, centers)[center]), rng.binomial(1, 0.5, n)
    ratio = np.where(outlying, 2.5, np.exp(rng.normal(0, spread, centers)))
    latent = rng.exponential(size=n) / (ratio[center] * np.exp(0.5 * x + 0.4 * group))
    death, lost = latent / np.quantile(latent, mortality), rng.exponential(1 / censoring, n)
    data = pd.DataFrame(
        {"center": center, "time": np.minimum(death, lost), "status": death <= lost, "x": x, "group": group}
    )
    return cw.Cohort(data, center="center", time="time", event="status", adjust="x + group"), outlying


def false_flags(methods, scenarios, data_sets=30):
    """Rows of the shares of truly average, assessed centers flagged on each side."""
    for label, options in scenarios.items():

        def one(seed, options=options):
            cohort, _ = average_centers(seed=seed, **options)
            counts = []
            for method in methods.values():
                centers = method(cohort).centers.query("flag != 'not assessed'")
                for rows in (centers, centers[centers.n < 60]):
                    counts.append([len(rows), (rows.flag == "worse").sum(), (rows.flag == "better").sum()])
            return counts

        totals = replicate(one, data_sets).sum(axis=0).reshape(len(methods), 2, 3)
        for name, (every, small) in zip(methods, totals, strict=True):
            yield label, name, f"{every[0]:,}", *(f"{k / n:.1%}" for n, *both in (every, small) for k in both)


FALSE_FLAG_HEADER = (
    "Scenario",
    "Method",
    "Centers",
    "Worse",
    "Better",
    "Worse, under 60",
    "Better, under 60",
)
