import json
import pkgutil

import centerwise as cw
from tests.api.surface import PINNED, surface


def test_public_signatures_flags_and_columns_are_as_pinned():
    now, pinned = (
        {(name, word) for name, words in found.items() for word in ("", *words)}
        for found in (surface(), json.loads(PINNED.read_text("utf-8")))
    )
    # An argument that has gained a default still takes what it did.
    optional = {(name, word.partition("=")[0]) for name, word in now}
    assert pinned - now - optional == set(), "Programs rely on these."
    assert now - pinned == set(), "If these are meant to be public, pin them: python -m tests.api.surface"


def test_everything_else_is_private():
    modules = [m.name for package in (cw, cw.simulate) for m in pkgutil.iter_modules(package.__path__)]
    assert [name for name in modules if not name.startswith("_")] == ["simulate"]
    assert {name for name in vars(cw) if not name.startswith("_")} <= set(cw.__all__)
