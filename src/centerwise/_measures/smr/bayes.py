"""The posterior of a ratio of observed to expected events, and rules that flag by its tails."""

from typing import Any

from scipy import special

from centerwise._errors import InputError
from centerwise._runtime.arrays import Floats
from centerwise._runtime.options import as_list, choice, number

PRIOR = 2.0
PRESETS = {"screening": [(1.2, 0.75), (2.5, 0.10)], "severe": [(1.75, 0.5)]}


def read_rule(rule: Any) -> list[tuple[float, float]]:
    """(ratio, probability) pairs, from a preset's name, one pair or several."""
    if isinstance(rule, str):
        choice("rule", rule, PRESETS)
        return PRESETS[rule]
    pairs = [as_list(pair) for pair in (rule.items() if hasattr(rule, "items") else as_list(rule))]
    if all(len(pair) == 1 for pair in pairs):
        pairs = [[value for pair in pairs for value in pair]]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("rule takes a preset's name, or (ratio, probability) pairs such as [(1.2, 0.75)].")
    return [(number("A rule's ratio", a, above=0), number("A rule's probability", p, 0, 1)) for a, p in pairs]


def probability_above(ratio: float, observed: Floats, expected: Floats) -> Floats:
    result: Floats = special.gammaincc(observed + PRIOR, ratio * (expected + PRIOR))
    return result
