"""Draw the manual's pictures from simulated patients:  python -m manual.pictures"""

import io
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import centerwise as cw

FOLDER = Path(__file__).parent.parent / "docs" / "pictures"


def plots():
    """Each is the plot that its page's first example draws."""
    cohort = cw.simulate.waiting_list(6000, centers=12).cohort()
    yield "smr", cw.smr(cohort, horizon=365).plot("funnel")
    yield "srr", cw.srr(cohort, horizon=365).plot("caterpillar")
    yield "risk", cw.risk(cohort, horizon=365).plot("curves", center="Program 7")
    yield "rmst", cw.rmst(cohort, horizon=365).plot("caterpillar")
    yield "frailty", cw.frailty(cohort, horizon=365).excess_incidence().plot("joint")
    yield "cusum", cw.cusum(cohort, horizon=365).plot("observed_expected", center="Program 7")


def save(ax, path):
    drawn = io.BytesIO()
    ax.figure.savefig(drawn, format="png", dpi=100, bbox_inches="tight")
    plt.close(ax.figure)
    # A small palette makes the file a third of the size.
    Image.open(drawn).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(path, optimize=True)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name, ax in plots():
        save(ax, FOLDER / f"{name}.png")
