"""Write a command as the user's shell needs it."""

import re
import shlex
import sys
from collections.abc import Iterable

_PLAIN = re.compile(r"[\w\-./:\\]+")


def command_line(words: Iterable[str]) -> str:
    if sys.platform == "win32":
        return " ".join(map(_for_cmd, words))
    return shlex.join(words)


def _for_cmd(word: str) -> str:
    """cmd.exe has no single quotes. Within double ones, it leaves alone such signs as < > & | and ^."""
    if _PLAIN.fullmatch(word):
        return word
    # Backslashes escape only where a quote follows them, as the closing one does.
    escaped = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word)
    # A doubled quote, unlike an escaped one, keeps cmd.exe inside the quotation.
    return '"' + escaped.replace('"', '""') + '"'
