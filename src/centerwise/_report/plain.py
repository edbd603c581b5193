"""Messages for the analyst name arguments and flags. The report is for clinicians, so it leaves those out."""

import re

_OPTION = re.compile(
    r"(?<![\w-])--[a-z]|\b[a-z_]+=|\bcw\.|\b(?:min|max|time|center|missing|dependent)_[a-z]+\b|\bstage2\b"
)
_BRACKETS = re.compile(r" \([^()]*\)")
_TOPIC = re.compile(r" \([^()]*\.\)$")


def without_options(message: str) -> str:
    """Drop the brackets and sentences that name an option. run.json keeps the whole text."""
    topic = found[0] if (found := _TOPIC.search(message)) else ""
    text = _BRACKETS.sub(lambda part: "" if _OPTION.search(part[0]) else part[0], message.removesuffix(topic))
    kept = [sentence for sentence in re.split(r"(?<=[.?]) (?=[A-Z])", text) if not _OPTION.search(sentence)]
    return (" ".join(kept) or "The details are in run.json.") + topic
