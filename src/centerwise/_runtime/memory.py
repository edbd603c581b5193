"""Refuse a job that cannot fit, before allocating for it."""

import math
import re
import sys
from pathlib import Path

import psutil

from centerwise._errors import InputError

_ALWAYS_FITS = 50e6


def _number_in(path: str, pattern: str) -> float:
    try:
        found = re.search(pattern, Path(path).read_text("utf-8"))
    except OSError:
        return math.nan
    return float(found[1]) if found else math.nan


def available_memory() -> float:
    """Bytes that this process can still use, by the tightest limit that the system reports."""
    memory = psutil.virtual_memory()
    limits = [
        # macOS keeps little memory free, and makes room on demand by compressing the rest.
        float(memory.total if sys.platform == "darwin" else memory.available),
        _number_in("/sys/fs/cgroup/memory.max", r"(\d+)")
        - _number_in("/sys/fs/cgroup/memory.stat", r"\banon (\d+)"),
    ]
    if sys.platform != "win32":
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            cap = resource.getrlimit(kind)[0]
            if cap != resource.RLIM_INFINITY:
                limits.append(cap - _number_in("/proc/self/status", used + r":\s+(\d+)") * 1024)
    return min(limit for limit in limits if not math.isnan(limit))


def require_memory(needed: float, cause: str, fix: str) -> None:
    if needed > _ALWAYS_FITS and needed > (available := available_memory()):
        raise InputError(
            f"{cause} needs about {needed / 1e9:.1f} GB of memory, and the limit here is "
            f"{max(available, 0) / 1e9:.1f} GB. {fix}"
        )
