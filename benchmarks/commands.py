"""Whole commands, timed from the start of their process to its end."""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

from benchmarks.harness import Run


def flags_of(arguments):
    return [f"--{k}={','.join(map(str, v)) if isinstance(v, list) else v}" for k, v in arguments.items()]


def command(*words, compiled=True):
    """A side that runs `centerwise WORDS`. Without `compiled`, it starts with no compiled code."""
    # An installed package has its bytecode, which a checkout may lack.
    compileall.compile_dir(Path(find_spec("centerwise").origin).parent, quiet=2)

    def once():
        with tempfile.TemporaryDirectory() as empty:
            environment = os.environ | ({} if compiled else {"NUMBA_CACHE_DIR": empty})
            began = time.perf_counter()
            process = subprocess.Popen(
                [sys.executable, "-m", "centerwise", *map(str, words)],
                env=environment,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            peak = None
            if sys.platform == "linux":
                _, status, usage = os.wait4(process.pid, 0)
                process.returncode, peak = os.waitstatus_to_exitcode(status), usage.ru_maxrss * 1024 / 1e9
            if process.wait():
                raise RuntimeError(f"centerwise {' '.join(map(str, words))} failed")
            return Run(time.perf_counter() - began, peak)

    return once


def usable(report):
    """Until the page has loaded, a search has answered and a center's page is drawn."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        began = time.perf_counter()
        page.goto(report.as_uri())
        page.fill("#search", "4321")
        page.click("#center-table tbody a")
        page.wait_for_selector("#center-page svg")
        return Run(time.perf_counter() - began)
