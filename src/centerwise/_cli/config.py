"""Study files: the command's flags, kept in TOML or taken from an earlier run.json."""

import difflib
import json
import tomllib
from pathlib import Path
from typing import Any

import click

from centerwise._cli.migrations import kept_out, upgrade_run
from centerwise._errors import InputError
from centerwise._version import STUDY_FORMAT

_ALIASES = {"file": "data", "missing_code": "missing_codes"}


def settings(context: click.Context) -> dict[str, Any]:
    """The options in force: the study file's, overridden by flags."""
    given = {name: value for name, value in context.params.items() if value is not None and value != ()}
    if "config" not in given:
        return given
    path = Path(given.pop("config")).expanduser()
    group, command = context.find_root().command, context.command
    assert isinstance(group, click.Group)
    own = {str(param.name): param for param in command.params}
    commands = {name: group.get_command(context, name) for name in group.list_commands(context)}
    shared = {str(param.name) for other in commands.values() if other for param in other.params}
    (study, version), chosen = _read(path), {}
    sections = {name: study.pop(name) for name in commands if isinstance(study.get(name), dict)}
    elsewhere = kept_out(getattr(command, "declared", ()), version)
    for keys, known in ((study, shared), (sections.get(str(command.name), {}), set(own))):
        for key, value in keys.items():
            name = _ALIASES.get(key.replace("-", "_"), key.replace("-", "_"))
            if name not in known or name == "config":
                near = difflib.get_close_matches(name, known, n=1)
                hint = f" Did you mean {near[0]!r}?" if near else ""
                raise InputError(f"{path.name} has the unknown key {key!r}.{hint}")
            if name == "scheduler":
                raise InputError(
                    f"{path.name} names a scheduler, which would receive patient data. Give it as "
                    "--scheduler."
                )
            if name in own and (keys is not study or name not in elsewhere):
                chosen[name] = _converted(own[name], value, path, context)
    return chosen | given


def _converted(param: click.Parameter, value: Any, path: Path, context: click.Context) -> Any:
    # In a study file, paths are relative to the file, so that it works from any folder.
    if param.metavar in ("FILE", "DIR") and isinstance(value, str):
        beside = path.parent / Path(value).expanduser()
        # run.json keeps paths as they were typed, relative to where the command ran.
        return value if path.suffix.lower() == ".json" else str(beside)
    try:
        return value if param.multiple else param.type.convert(value, param, context)
    except (click.BadParameter, TypeError, AttributeError):
        raise InputError(f"{path.name}: {value!r} is not a valid value for {param.name}.") from None


def _read(path: Path) -> tuple[dict[str, Any], int]:
    """The keys, and the format that they are in."""
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        study = json.loads(text) if path.suffix.lower() == ".json" else tomllib.loads(text)
        version = study.pop("format_version", 1)
        if version not in range(1, STUDY_FORMAT + 1):
            raise InputError(
                f"{path.name} has format version {version!r}, and this centerwise reads versions up to "
                f"{STUDY_FORMAT}. Upgrade centerwise."
            )
        if "options" in study and "input" in study:
            source = {"data" if key == "path" else key: value for key, value in study["input"].items()}
            options = upgrade_run(study, version)
            study = {key: value for key, value in source.items() if key != "sha256" and value} | options
    except InputError:
        raise
    except (OSError, ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"Cannot read the study file {path}: {getattr(error, 'strerror', error)}.") from None
    return dict(study), version
