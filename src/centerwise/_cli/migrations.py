"""What older study files and run.json files mean today."""

from typing import Any

# Defaults that changed after format 1 because they gave wrong flags. A run repeats with the old ones.
_RECURRENT = {"recurrent": "poisson"}
_RMST = {"mean_model": "linear", "censoring_weights": "exponential"}
_CUSUM = {"limits_by": "size"}
_FORMAT_1_DEFAULTS: dict[str, dict[str, Any]] = {
    "smr": _RECURRENT,
    "srr": _RECURRENT,
    "compare": _RECURRENT,
    "rmst": _RMST,
    "cusum": _CUSUM,
    "profile": {**_RECURRENT, **_RMST, **_CUSUM, "weighting": "center", "frailty_interval": "plug_in"},
}
# Keys that other commands have gained since format 1, with the commands that they served then.
_SERVED_IN_FORMAT_1 = {"center_weights": ["rmst"]}


def upgrade_run(run: dict[str, Any], version: int) -> dict[str, Any]:
    """The options that repeat a stored run."""
    command, options = run.get("command"), dict(run["options"])
    if version > 1:
        return options
    options = _FORMAT_1_DEFAULTS.get(str(command), {}) | options
    if run.get("info", {}).get("assumed", {}).get("dates") == "SAS or Stata day numbers":
        options["epoch"] = "sas"
    if command == "frailty" and options.get("interval", "full") == "full":
        options["interval"] = "plug_in"
    return options


def reaches(key: str, command: str, version: int) -> bool:
    """Whether a key at the top of a study file applies to this command."""
    return version > 1 or command in _SERVED_IN_FORMAT_1.get(key, [command])
