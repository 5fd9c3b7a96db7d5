"""Seeded Gaia DR4 epoch astrometry with known truth: in memory, or as a survey's files."""

from kimapipe.simulate.observing import simulate_target, simulate_velocities
from kimapipe.simulate.scanning import Cadence, cadence
from kimapipe.simulate.stars import Population, Star, draw_star
from kimapipe.simulate.survey import FORMATS, Survey, simulate_survey

__all__ = [
    "FORMATS",
    "Cadence",
    "Population",
    "Star",
    "Survey",
    "cadence",
    "draw_star",
    "simulate_survey",
    "simulate_target",
    "simulate_velocities",
]
