"""The `centerwise` command."""

import io
import sys
import warnings
from typing import Any

import click

from centerwise._cli import check, commands, simulated
from centerwise._cli.running import say
from centerwise._errors import CenterwiseError, CenterwiseWarning, InputError
from centerwise._measures.registry import METHODS
from centerwise._version import __version__


def _keep_every_character() -> None:
    """Windows gives pipes and files its code page, which cannot hold a name such as Plzeň."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


class _Commands(click.Group):
    def main(self, *args: Any, **more: Any) -> Any:
        _keep_every_character()
        # On Windows, click would take the * and ~ of a formula for file names and home folders.
        more["windows_expand_args"] = False
        return super().main(*args, **more)

    def list_commands(self, ctx: click.Context) -> list[str]:
        self._add_methods()
        return ["demo", "profile", "check", *METHODS, "simulate"]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        self._add_methods()
        return super().get_command(ctx, cmd_name.replace("_", "-"))

    def _add_methods(self) -> None:
        """On each use, so that the commands always follow the registry."""
        fixed = [commands.demo, commands.profile_command(), check.check, simulated.simulate]
        self.commands = {
            str(command.name): command
            for command in (*fixed, *map(commands.method_command, METHODS.values()))
        }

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
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="centerwise")
def main() -> None:
    """Compare hospitals, transplant programs and dialysis facilities on time-to-event outcomes.

    Start with `centerwise demo`.
    """
