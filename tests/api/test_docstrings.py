"""help() describes everything that is public, and its examples run."""

import dataclasses
import doctest
import inspect
import re

import pytest

import centerwise as cw
from manual.public import exported, members, returned

TOP = [*exported(cw), *exported(cw.simulate), *returned()]
PUBLIC = TOP + [member for kind in TOP if inspect.isclass(kind) for member in members(kind).values()]
MAIN_CALLS = [cw.Cohort, cw.File, *filter(inspect.isfunction, exported(cw))]


def name(value):
    return value.__qualname__


def described(value, heading):
    section = re.search(rf"^{heading}:\n((?:    .*\n?)+)", inspect.cleandoc(value.__doc__), re.MULTILINE)
    return re.findall(r"^    \**(\w+): \S", section[1], re.MULTILINE) if section else []


def is_property(function):
    kinds = filter(inspect.isclass, TOP)
    return any(getattr(getattr(kind, function.__name__, None), "fget", None) is function for kind in kinds)


@pytest.mark.parametrize("value", dict.fromkeys(PUBLIC), ids=name)
def test_every_argument_and_result_is_described(value):
    assert value.__doc__
    if inspect.isfunction(value) or value in MAIN_CALLS:
        arguments = [name for name in inspect.signature(value).parameters if name != "self"]
        assert sorted(described(value, "Args")) == sorted(arguments)
    elif dataclasses.is_dataclass(value):
        assert described(value, "Attributes") == [field.name for field in dataclasses.fields(value)]
    if inspect.isfunction(value) and not is_property(value):
        assert "Returns:" in value.__doc__ or value.__doc__.startswith("Return ")


@pytest.mark.parametrize("call", MAIN_CALLS, ids=name)
def test_the_example_runs(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(call.__doc__, {}, name(call), None, 0)
    assert any(step.want for step in example.examples)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
