"""The `centerwise` command."""

import warnings
from typing import Any

import click

from centerwise._cli import analyses, check, profiling, simulated
from centerwise._cli.running import say
from centerwise._errors import CenterwiseError, CenterwiseWarning, InputError
from centerwise._version import __version__


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        said: set[str] = set()

        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            if str(message) not in said:
                said.add(str(message))
                say(f"Warning: {message}")

        with warnings.catch_warnings():
            warnings.simplefilter("always", CenterwiseWarning)
            warnings.showwarning = show
            try:
                return super().invoke(ctx)
            except CenterwiseError as error:
                say(f"Error: {error}")
                ctx.exit(2 if isinstance(error, InputError) else 1)
            except KeyboardInterrupt:
                say("Interrupted. Earlier results are untouched.")
                ctx.exit(130)


@click.group(
    cls=_Commands,
    commands=[
        profiling.demo,
        profiling.profile,
        check.check,
        analyses.smr,
        analyses.srr,
        analyses.rmst,
        analyses.frailty,
        analyses.cusum,
        analyses.compare,
        analyses.diagnostics,
        simulated.simulate,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="centerwise")
def main() -> None:
    """Compare hospitals, transplant programs and dialysis facilities on time-to-event outcomes.

    Start with `centerwise demo`.
    """
