"""# RMST center effects

Wang and colleagues' Table 1 and Figure 1, on 500 simulated data sets of 50 centers each, with the paper's
figures in brackets. This page uses the paper's mean model and weights; the [stress study](stress.md) has
the defaults. The heavy censoring pattern as printed censors 66%, so we use rates that give the stated
30%. ESD is the standard deviation of the estimates and ASE the mean standard error. The paper treats the
censoring weights as known, as `variance="fixed"` does. Its biases seem to be printed without their sign.
"""

from functools import partial
from itertools import product

import numpy as np

import centerwise as cw
from validation.harness import FALSE_FLAG_HEADER, beside, covers, false_flags, figure, replicate, table

PAPERS = {"mean_model": "linear", "censoring_weights": "exponential"}
SIZES = (2500, 5000, 10_000)
# (bias, ESD, ASE) in thousandths and coverage in percent, for z1 then z2 at each size.
PAPER = {
    (1.8, "light"): "2 10 9 94  1 7 7 93  1 5 5 95  2 10 10 93  1 7 7 95  0 5 5 94",
    (1.8, "heavy"): "4 10 10 93  2 8 7 93  1 5 5 96  2 10 10 94  1 7 7 95  1 5 5 96",
    (5.4, "light"): "4 14 14 95  2 10 10 94  1 7 7 95  4 15 14 92  3 10 10 95  1 7 7 94",
    (5.4, "heavy"): "16 18 18 86  10 13 13 90  5 9 10 92  6 17 16 93  3 12 12 94  2 8 8 95",
}


def one(options, seed):
    """Rows: error, then (se, covered) for fixed and for full. Columns: two coefficients and 50 ratios."""
    made = cw.simulate.wang(**options, seed=seed)
    cohort, truth, rows = made.cohort(), np.append(list(made.coefficients.values()), made.truth.ratio), []
    for variance in ("fixed", "full"):
        result = cw.rmst(
            cohort, horizon=made.horizon, censoring_adjust="z1 + z3", variance=variance, min_size=1, **PAPERS
        )
        terms, centers = result.coefficients, result.centers
        rows += [[*terms.se, *centers.se], [*covers(terms, truth[:2]), *covers(centers, truth[2:])]]
    error = np.append(terms.estimate, centers.estimate) - truth
    return np.where(np.isnan(error), np.nan, [error, *rows])


def main():
    coefficients, ratios = [], []
    with figure("rmst-standard-errors", "Figure 1: each center's ASE against its ESD", 2, 2) as axes:
        for ax, ((horizon, censoring), paper) in zip(axes.flat, PAPER.items(), strict=True):
            paper = np.array(paper.split(), dtype=float).reshape(2, 3, 4) / [1000, 1000, 1000, 100]
            for size, n in enumerate(SIZES):
                runs = replicate(
                    partial(one, {"patients": n, "horizon": horizon, "censoring": censoring}), 500
                )
                (bias, fixed, fixed_covers, full, full_covers), esd = (
                    np.nanmean(runs, 0),
                    np.nanstd(runs[:, 0], 0),
                )
                for k, (b, e, a, c) in enumerate(paper[:, size]):
                    theirs = (
                        beside(bias[k], b),
                        beside(esd[k], e),
                        beside(fixed[k], a),
                        beside(fixed_covers[k], c, 2),
                    )
                    coefficients.append(
                        (str(horizon), censoring, n, f"z{k + 1}", *theirs, full[k], f"{full_covers[k]:.2f}")
                    )
                columns = (np.abs(bias), fixed / esd, full / esd, fixed_covers, full_covers)
                ratios.append((str(horizon), censoring, n, *(column[2:].mean() for column in columns)))
                ax.scatter(esd[2:], full[2:], s=10, marker="os^"[size], label=f"n = {n:,}")
            ax.axline((0.05, 0.05), slope=1, color="black", linewidth=0.7)
            ax.set(title=f"Horizon {horizon}, {censoring} censoring", xlabel="ESD", ylabel="ASE, full")
        axes[0, 0].legend()
    design = ("Horizon", "Censoring", "n")
    header = (*design, "Term", "Bias", "ESD", "ASE, fixed", "Covers, fixed", "ASE, full", "Covers, full")
    table("Table 1: coefficients", header, coefficients)
    header = (*design, "Absolute bias", "ASE/ESD, fixed", "ASE/ESD, full", "Covers, fixed", "Covers, full")
    table("The ratios of Figure 1, averaged over centers", header, ratios)
    methods = {
        interval: partial(cw.rmst, horizon=1, interval=interval, **PAPERS) for interval in ("skewed", "wald")
    }
    scenarios = {
        f"{share:.0%} mortality, {1 - np.exp(-rate):.0%} censored": {"mortality": share, "censoring": rate}
        for share, rate in product((0.05, 0.3), (0.3, 0.9))
    }
    title = "Truly average centers of 25 to 400 patients: 2.5% should be flagged on each side"
    table(title, FALSE_FLAG_HEADER, false_flags(methods, scenarios))
