"""Simulated data with a known truth: the five papers' designs, a national registry and a waiting list."""

from centerwise.simulate._base import Simulation
from centerwise.simulate._frailty import dharmarajan, rueten_budde
from centerwise.simulate._he_schaubel import he_schaubel
from centerwise.simulate._registry import registry
from centerwise.simulate._sun import sun
from centerwise.simulate._waiting_list import waiting_list
from centerwise.simulate._wang import wang

__all__ = [
    "Simulation",
    "dharmarajan",
    "he_schaubel",
    "registry",
    "rueten_budde",
    "sun",
    "waiting_list",
    "wang",
]
