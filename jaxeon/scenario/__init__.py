"""Scenarios: a topology with its spectrum, formats and traffic."""

from jaxeon.scenario.load import load_scenario
from jaxeon.scenario.model import Format, Scenario

__all__ = ["Format", "Scenario", "load_scenario"]
