"""Run simulation studies and rewrite their pages in docs/validation:  python -m validation [STUDY ...]"""

import io
import os
import sys
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path

from validation.harness import PAGES

HERE = Path(__file__).parent
STUDIES = sorted(path.stem for path in HERE.glob("[a-z]*.py") if path.stem != "harness")

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(STUDIES):
        sys.exit(f"The studies are: {', '.join(STUDIES)}")
    os.environ["CENTERWISE_THREADS"] = "1"  # the replicates already fill the cores
    for name in sys.argv[1:] or STUDIES:
        print(f"Running {name} ...", file=sys.stderr)
        study = import_module(f"validation.{name}")
        with redirect_stdout(io.StringIO()) as page:
            print(f"{study.__doc__}\n`python -m validation {name}` writes this page. All data are simulated.")
            study.main()
        (PAGES / f"{name.replace('_', '-')}.md").write_text(page.getvalue(), "utf-8")
