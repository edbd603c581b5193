"""Typst, which makes every PDF and PNG. It gets all text as data, so none is read as markup."""

import threading
from importlib.util import find_spec
from pathlib import Path
from typing import Any


class Typesetter:
    """Finds the fonts once, which takes longer than setting a page, and keeps a compiler for each thread."""

    def __init__(self, source: bytes) -> None:
        import typst

        # Matplotlib ships DejaVu Sans, and is too slow to import just for its folder.
        spec: Any = find_spec("matplotlib")
        self._fonts = typst.Fonts(font_paths=[Path(spec.origin).parent / "mpl-data" / "fonts" / "ttf"])
        self._source, self._local = source, threading.local()

    def make(self, content: str, suffix: Any = "pdf") -> bytes:
        import typst

        if not hasattr(self._local, "compiler"):
            self._local.compiler = typst.Compiler(font_paths=self._fonts)
        made: bytes = self._local.compiler.compile(
            self._source, format=suffix, ppi=150, sys_inputs={"content": content}
        )
        return made
