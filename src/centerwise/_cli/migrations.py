"""What older study files and run.json files mean today."""

from collections.abc import Sequence
from typing import Any

from centerwise._measures.registry import METHODS
from centerwise._model.options import UNSET, Declared
from centerwise._profile.options import ProfileOptions, of_format_1, passed_on


def upgrade_run(run: dict[str, Any], version: int) -> dict[str, Any]:
    """The options that repeat a stored run. Defaults that gave wrong flags have changed since format 1."""
    options, command = dict(run["options"]), run.get("command")
    if version > 1:
        return options
    declared: Sequence[Declared] = ()
    if command == "profile":
        declared, options = [*ProfileOptions.declared(), *passed_on()], of_format_1(options)
    elif method := METHODS.get(str(command)):
        declared, options = method.options.declared(), method.upgrade(options) if method.upgrade else options
    old = {item.name: item.option.in_format_1 for item in declared if item.option.in_format_1 is not UNSET}
    if run.get("info", {}).get("assumed", {}).get("dates") == "SAS or Stata day numbers":
        old["epoch"] = "sas"
    return old | options


def kept_out(declared: Sequence[Declared], version: int) -> set[str]:
    """Keys at the top of a study file that were meant for another command, when this one lacked them."""
    return {item.name for item in declared if item.option.new_in_format_2} if version == 1 else set()
