"""The command that writes simulated patients."""

import inspect
import tomllib
from pathlib import Path
from typing import Any

import click

import centerwise as cw
from centerwise._cli import options as o
from centerwise._cli.running import require, say, working

DESIGNS = (
    "he-schaubel",
    "wang",
    "dharmarajan",
    "rueten-budde",
    "sun",
    "registry",
    "waiting-list",
    "hospitalizations",
    "extract",
)


def _design_options(words: tuple[str, ...], design: Any) -> dict[str, Any]:
    """Turn the rest of the command line into the design's own arguments."""
    parts = [part for word in words for part in (word.split("=", 1) if word.startswith("--") else [word])]
    known = list(inspect.signature(design).parameters)
    names = [part.removeprefix("--").replace("-", "_") for part in parts[::2]]
    if len(parts) % 2 or not set(names) <= set(known):
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in known)
        raise cw.InputError(f"This design takes {flags}, each followed by a value.")
    return {name: _value(text) for name, text in zip(names, parts[1::2], strict=True)}


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = [{text}]" if "," in text else f"value = {text.lower()}")["value"]
    except ValueError:
        return text


@o.with_flags(
    o.flag("out", "The file to write: .csv or .parquet.  [required]", metavar="FILE"),
    o.flag("seed", "The seed of the draws.  [default: 0]", int),
)
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("design", type=click.Choice(DESIGNS))
@click.argument("settings", nargs=-1, type=click.UNPROCESSED, metavar="[--NAME VALUE]...")
def simulate(design: str, settings: tuple[str, ...], **_: Any) -> None:
    """Write simulated patients, with the truth in a second file.

    Each design takes the arguments of its function in cw.simulate, such as --setting 3 or --patients 50000.
    """
    with working() as chosen:
        import polars as pl

        from centerwise._runtime.shell import command_line
        from centerwise._runtime.writing import staged

        require(chosen, "out")
        path = Path(chosen["out"]).expanduser()
        function = getattr(cw.simulate, design.replace("-", "_"))
        if path.suffix.lower() not in (".csv", ".parquet"):
            raise cw.InputError(f"--out must end in .csv or .parquet, not {path.name!r}.")
        made = function(**_design_options(settings, function), seed=chosen.get("seed", 0))
        tables = {"": made.data, "_truth": made.truth, "_history": made.history}
        with staged(path.parent) as scratch:
            for suffix, table in tables.items():
                if table is not None:
                    frame = pl.DataFrame({name: _column(table[name]) for name in table}, strict=False)
                    target = scratch / f"{path.stem}{suffix}{path.suffix}"
                    frame.write_csv(target) if path.suffix.lower() == ".csv" else frame.write_parquet(target)
        flags = []
        for name, value in (made.arguments | {"horizon": f"{made.horizon:g}"}).items():
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            flags += [f"--{name.replace('_', '-')}", text]
        say(
            f"Wrote {len(made.data):,} simulated patients to {path}, and the truth beside it. Read them with:"
        )
        say(f"  {command_line(flags)}")


def _column(column: Any) -> Any:
    if column.dtype.kind == "M":
        return column.to_numpy().astype("datetime64[D]")
    return column.tolist() if column.dtype.kind == "O" else column.to_numpy()
