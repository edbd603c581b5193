"""Compare hospitals, transplant programs and dialysis facilities on time-to-event outcomes."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from centerwise._errors import CenterwiseError, CenterwiseWarning, FitError, InputError
from centerwise._version import __version__

if TYPE_CHECKING:
    from centerwise import simulate
    from centerwise._inputs.cohort import Cohort
    from centerwise._inputs.formats.source import File
    from centerwise._methods.comparison import compare
    from centerwise._methods.cusum import cusum
    from centerwise._methods.cusum.reference import load_reference
    from centerwise._methods.diagnostics import diagnostics
    from centerwise._methods.frailty import frailty
    from centerwise._methods.frailty.correlation import correlation_test
    from centerwise._methods.rmst import rmst
    from centerwise._methods.smr import smr
    from centerwise._methods.srr import srr
    from centerwise._report.profile import profile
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
    "frailty",
    "load_reference",
    "profile",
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
    "correlation_test": "_methods.frailty.correlation",
    "cusum": "_methods.cusum",
    "compare": "_methods.comparison",
    "diagnostics": "_methods.diagnostics",
    "profile": "_report.profile",
    "load_reference": "_methods.cusum.reference",
    "frailty": "_methods.frailty",
    "rmst": "_methods.rmst",
    "smr": "_methods.smr",
    "srr": "_methods.srr",
}


def __getattr__(name: str) -> object:
    if name == "simulate":
        return _import_module("centerwise.simulate")
    if name not in _HOMES:
        raise AttributeError(f"module 'centerwise' has no attribute {name!r}")
    return getattr(_import_module(f"centerwise.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
