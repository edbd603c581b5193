"""The HTML templates and their assets."""

from importlib.resources import files
from typing import TYPE_CHECKING

from centerwise._report.style import LOOKS

if TYPE_CHECKING:
    import jinja2


def asset(name: str) -> str:
    return (files("centerwise._report.html") / "assets" / name).read_text("utf-8")


def template(source: str) -> "jinja2.Template":
    """A template that escapes all text, and can import the macros for blocks."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.globals["looks"] = LOOKS
    return environment.from_string(source)
