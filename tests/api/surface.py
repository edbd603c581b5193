"""What programs can rely on. To record additions:  python -m tests.api.surface"""

import inspect
import json
from pathlib import Path

import click
import pandas as pd

import centerwise as cw
from centerwise._cli.main import main
from tests.support import cohort, expecting, patients

PINNED = Path(__file__).with_name("public.json")


def signature(function):
    """Positional parameters carry their position, so that moving one is a change."""
    words = []
    for k, parameter in enumerate(inspect.signature(function).parameters.values()):
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        words.append(f"{k}:" * (parameter.kind is parameter.POSITIONAL_OR_KEYWORD) + parameter.name + default)
    return words


def returned():
    data = cohort(patients(n=600, centers=6, causes=2), causes=[1, 2], favorable=[2], entry="entry")
    made = {
        name: getattr(cw, name)(data, horizon=30)
        for name in ("smr", "srr", "rmst", "frailty", "diagnostics", "correlation_test")
    }
    made |= {
        name: getattr(cw, name)(data, horizon=30, resamples=20) for name in ("cusum", "compare", "profile")
    }
    return made | {
        "cohort": data,
        "bayes": made["smr"].bayes("screening"),
        "ranks": made["srr"].ranks(5),
        "reliability": made["srr"].reliability(5),
        "excess_incidence": made["frailty"].excess_incidence(),
        "curves": made["frailty"].curves(),
        "path": made["cusum"].path(0),
        "reference": made["cusum"].reference,
        "simulation": cw.simulate.sun(20),
    }


def surface():
    found = {}
    for module in (cw, cw.simulate):
        found[module.__name__] = list(module.__all__)
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isfunction(value) or value in (cw.Cohort, cw.File):
                found[f"{module.__name__}.{name}()"] = signature(value)
    with expecting("The model predicts more than the horizon"):
        results = returned()
    for name, result in results.items():
        members = (
            {"": result}
            if isinstance(result, pd.DataFrame)
            else {f".{m}": getattr(result, m) for m in dir(result) if m[0] != "_"}
        )
        for member, value in members.items():
            found[name + member] = (
                list(map(str, value))
                if isinstance(value, pd.DataFrame | dict)
                else signature(value)
                if callable(value)
                else []
            )
        if isinstance(result, cw.Result):
            found[f"{name} plot kinds"] = list(result._plots())
    context = click.Context(main)
    for name in main.list_commands(context):
        command = main.get_command(context, name)
        choices = [f"{p.name}={value}" for p in command.params for value in getattr(p.type, "choices", ())]
        found[f"command {name}"] = [
            flag for p in command.params for flag in (*p.opts, *p.secondary_opts)
        ] + choices
    return found


if __name__ == "__main__":
    old = json.loads(PINNED.read_text("utf-8")) if PINNED.exists() else {}
    # Nothing is ever unpinned.
    merged = old | {
        name: list(dict.fromkeys([*old.get(name, []), *words])) for name, words in surface().items()
    }
    lines = [f"{json.dumps(name)}: {json.dumps(words)}" for name, words in merged.items()]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
