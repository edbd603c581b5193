"""Warnings and progress for the call that is running."""

import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from centerwise._errors import CenterwiseWarning, InputError
from centerwise._runtime.threads import serial_blas

_Item = TypeVar("_Item")
_PACKAGE = str(Path(__file__).parent.parent)
_QUIET_SECONDS = 2.0


@dataclass(frozen=True)
class Topic:
    """What a profile is working on. Warnings end with its `words`, and each is given once for a `subject`."""

    words: str
    subject: str
    said: set[tuple[str, str]]


@dataclass
class Call:
    progress: bool
    outer: "Call | None"
    topic: "Topic | None" = None
    warnings: list[str] = field(default_factory=list)
    held: bool = False  # its warnings are kept, and not given
    last_shown: float = field(default_factory=time.monotonic)


_current: ContextVar[Call | None] = ContextVar("call", default=None)


@contextmanager
def public_call(progress: bool | None = None, topic: Topic | None = None) -> Iterator[Call]:
    """Wrap the work of one public function. Progress defaults to on in terminals and notebooks."""
    outer = _current.get()
    if progress is None:
        interactive = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        progress = outer.progress if outer else interactive
    call = Call(progress, outer, topic or (outer.topic if outer else None))
    token = _current.set(call)
    try:
        with serial_blas():
            yield call
    except MemoryError:
        raise InputError(
            "This job does not fit in the memory that is available. Use fewer rows or model terms."
        ) from None
    finally:
        _current.reset(token)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect warnings instead of giving them, as a worker must for the user to see them."""
    call = Call(progress=False, outer=None, held=True)
    token = _current.set(call)
    try:
        yield call.warnings
    finally:
        _current.reset(token)


def warn(message: str) -> None:
    """Warn once per call, pointing at the user's line, and keep the text for the result."""
    call = _current.get()
    if call and call.topic:
        if (message, call.topic.subject) in call.topic.said:
            return
        call.topic.said.add((message, call.topic.subject))
        message = f"{message} ({call.topic.words}.)"
    while call is not None:
        if message in call.warnings:
            return
        call.warnings.append(message)
        if call.held:
            return
        call = call.outer
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, CenterwiseWarning, stacklevel=level)


def recorded_warnings() -> list[str]:
    call = _current.get()
    return list(call.warnings) if call else []


def show_progress(text: str) -> None:
    """Say what is running, unless the call is young or has just spoken."""
    call = _current.get()
    if call and call.progress and time.monotonic() - call.last_shown > _QUIET_SECONDS:
        call.last_shown = time.monotonic()
        announce(f"{text} ...")


def announce(text: str) -> None:
    call = _current.get()
    if call and call.progress:
        print(printable(text), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Users' text without the control characters that would steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def track(items: Iterable[_Item], label: str, total: int) -> Iterator[_Item]:
    for done, item in enumerate(items):
        show_progress(f"{label}: {done / total:.0%}")
        yield item


def listing(values: Sequence[object], most: int = 5) -> str:
    """'a, b, c and 7 more', with long values cut."""
    shown = [text if len(text := str(value)) <= 70 else text[:67] + "..." for value in values[:most]]
    return ", ".join(shown) + (f" and {len(values) - most:,} more" if len(values) > most else "")


def counted(count: int | str, noun: str, plural: str | None = None) -> str:
    """A suppressed count is already in words."""
    shown = count if isinstance(count, str) else f"{count:,}"
    return f"{shown} {noun if count == 1 else plural or noun + 's'}"
