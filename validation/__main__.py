"""Run simulation studies and rewrite their pages in docs/validation:  python -m validation [STUDY ...]"""

import argparse
import io
import os
import pkgutil
import sys
from contextlib import nullcontext, redirect_stdout
from importlib import import_module
from pathlib import Path

from centerwise._runtime.cluster import on_cluster
from validation.harness import PAGES

HERE = Path(__file__).parent
STUDIES = sorted({module.name for module in pkgutil.iter_modules([HERE])} - {"harness", "__main__"})


def write(name):
    print(f"Running {name} ...", file=sys.stderr)
    study = import_module(f"validation.{name}")
    with redirect_stdout(io.StringIO()) as page:
        print(study.__doc__)
        print(f"`python -m validation {name}` writes this page. Data are simulated unless it says otherwise.")
        study.main()
    (PAGES / f"{name.replace('_', '-')}.md").write_text(page.getvalue(), "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m validation")
    parser.add_argument("studies", nargs="*", help=", ".join(STUDIES))
    parser.add_argument("--scheduler", help="a Dask scheduler whose workers can import this folder")
    given = parser.parse_args()
    if not set(given.studies) <= set(STUDIES):
        parser.error(f"The studies are: {', '.join(STUDIES)}")
    os.environ["CENTERWISE_THREADS"] = "1"  # the replicates already fill the cores
    with on_cluster(given.scheduler) if given.scheduler else nullcontext():
        for name in given.studies or STUDIES:
            write(name)
