"""What a measure registers: its command, its options and its place in the profile."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from importlib import import_module
from typing import Any

from centerwise._model.options import Options

Function = Callable[..., Any]


def later(module: str, name: str) -> Function:
    """A function whose module is imported on the first call, so that declaring it costs nothing."""

    def call(*arguments: Any, **options: Any) -> Any:
        return getattr(import_module(module), name)(*arguments, **options)

    return call


class Need(Enum):
    """What a cohort must have."""

    TIME = auto()
    ONE_ROW = auto()  # for each patient, followed from time 0
    ENTRY = auto()


@dataclass(frozen=True, kw_only=True)
class Step:
    """One entry of the profile's `methods`.

    Attributes:
        key: Its name there, and the start of its tables' names.
        title: Its name in messages.
        needs: A cohort that lacks one of these skips the step.
        by_cause: Whether it runs for each cause, or once for all.
        run: `(cohort, **settings)` to results by the ending of their names. By default the method's own fit.
        obstacle: `(records)`, which refuses a cohort that the step cannot take for a further reason.
        fixed: Settings that it always has.
        for_average_patient: Settings that make the average patient its benchmark.
        lead: The lowest of those that can run is the primary measure by default. None cannot be primary.
        pooled: Whether it also runs on all unfavorable causes together when it is not the primary measure.
        since_format: Runs that were stored in an earlier format did not have it.
    """

    key: str
    title: str
    needs: frozenset[Need] = frozenset({Need.TIME})
    by_cause: bool = True
    run: Function | None = None
    obstacle: Function | None = None
    fixed: Mapping[str, Any] = field(default_factory=dict)
    for_average_patient: Mapping[str, Any] = field(default_factory=dict)
    lead: int | None = None
    pooled: bool = False
    since_format: int = 2


@dataclass(frozen=True, kw_only=True)
class Method:
    """A public function with its command.

    Attributes:
        key: The command's name.
        help: One line on what it does.
        options: The function's keyword arguments.
        fit: The function.
        extras: Flags that stand for calls on the result, such as --ranks.
        command: `(fit, cohort, settings, extras)` to what the command prints and saves. By default the fit.
        upgrade: `(options)` to the options that repeat a format 1 run, beyond what each option declares.
        reference: The name in the files of its saved references, and a function that returns their class.
    """

    key: str
    help: str
    options: type[Options]
    fit: Function
    steps: Sequence[Step] = ()
    extras: type[Options] = Options
    command: Function | None = None
    upgrade: Function | None = None
    reference: tuple[str, Function] | None = None
