"""Refuse a job that cannot fit, before allocating for it."""

import math
import os
import re
import sys
from pathlib import Path

from centerwise._errors import InputError

_ALWAYS_FITS = 50e6


def _number_in(path: str, pattern: str) -> float:
    try:
        found = re.search(pattern, Path(path).read_text())
    except OSError:
        return math.nan
    return float(found[1]) if found else math.nan


def available_memory() -> float:
    """Bytes that this process can still use, by the tightest limit that the system reports."""
    limits = [
        _number_in("/proc/meminfo", r"MemAvailable:\s+(\d+)") * 1024,
        _number_in("/sys/fs/cgroup/memory.max", r"(\d+)")
        - _number_in("/sys/fs/cgroup/memory.stat", r"\banon (\d+)"),
    ]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            cap = resource.getrlimit(kind)[0]
            if cap != resource.RLIM_INFINITY:
                limits.append(cap - _number_in("/proc/self/status", used + r":\s+(\d+)") * 1024)
    return min((limit for limit in limits if not math.isnan(limit)), default=math.inf)


def require_memory(needed: float, cause: str, fix: str) -> None:
    if needed > _ALWAYS_FITS and needed > (available := available_memory()):
        raise InputError(
            f"{cause} needs about {needed / 1e9:.1f} GB of memory, and the limit here is "
            f"{max(available, 0) / 1e9:.1f} GB. {fix}"
        )
