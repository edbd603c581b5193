"""Compare hospitals, transplant programs and dialysis facilities on time-to-event outcomes."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from centerwise._errors import CenterwiseError, CenterwiseWarning, FitError, InputError
from centerwise._version import __version__

if TYPE_CHECKING:
    from centerwise import simulate
    from centerwise._inputs.cohort import Cohort
    from centerwise._inputs.formats.source import File
    from centerwise._measures.compare.fit import compare
    from centerwise._measures.cusum.fit import cusum
    from centerwise._measures.diagnostics.fit import diagnostics
    from centerwise._measures.frailty.correlation import correlation_test
    from centerwise._measures.frailty.fit import frailty
    from centerwise._measures.risk.fit import follow_up, risk
    from centerwise._measures.rmst.fit import rmst
    from centerwise._measures.shared.references import load_reference
    from centerwise._measures.smr.fit import smr
    from centerwise._measures.srr.fit import srr
    from centerwise._profile.run import profile
    from centerwise._results.base import Result
del TYPE_CHECKING

__all__ = [
    "CenterwiseError",
    "CenterwiseWarning",
    "Cohort",
    "File",
    "FitError",
    "InputError",
    "Result",
    "__version__",
    "compare",
    "correlation_test",
    "cusum",
    "diagnostics",
    "follow_up",
    "frailty",
    "load_reference",
    "profile",
    "risk",
    "rmst",
    "simulate",
    "smr",
    "srr",
]

# Imported on first use, so that `centerwise --help` does not wait for numba and pandas.
_HOMES = {
    "Cohort": "_inputs.cohort",
    "File": "_inputs.formats.source",
    "Result": "_results.base",
    "correlation_test": "_measures.frailty.correlation",
    "cusum": "_measures.cusum.fit",
    "compare": "_measures.compare.fit",
    "diagnostics": "_measures.diagnostics.fit",
    "profile": "_profile.run",
    "load_reference": "_measures.shared.references",
    "frailty": "_measures.frailty.fit",
    "follow_up": "_measures.risk.fit",
    "risk": "_measures.risk.fit",
    "rmst": "_measures.rmst.fit",
    "smr": "_measures.smr.fit",
    "srr": "_measures.srr.fit",
}


def __getattr__(name: str) -> object:
    if name == "simulate":
        return _import_module("centerwise.simulate")
    if name not in _HOMES:
        raise AttributeError(f"module 'centerwise' has no attribute {name!r}")
    return getattr(_import_module(f"centerwise.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
