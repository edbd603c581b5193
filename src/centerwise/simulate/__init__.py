"""Simulated data with a known truth: the papers' designs, a registry, a waiting list and admissions."""

from centerwise.simulate._base import Simulation
from centerwise.simulate._extract import extract
from centerwise.simulate._frailty import dharmarajan, rueten_budde
from centerwise.simulate._he_schaubel import he_schaubel
from centerwise.simulate._hospitalizations import hospitalizations
from centerwise.simulate._registry import registry
from centerwise.simulate._sun import sun
from centerwise.simulate._waiting_list import waiting_list
from centerwise.simulate._wang import wang

__all__ = [
    "Simulation",
    "dharmarajan",
    "extract",
    "he_schaubel",
    "hospitalizations",
    "registry",
    "rueten_budde",
    "sun",
    "waiting_list",
    "wang",
]
