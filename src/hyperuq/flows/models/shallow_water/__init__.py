"""The shallow water equations, and all code that deals with a bed.

Over a bed, a state is (depth, *discharge, bed, ...).
"""

from hyperuq.flows.models.shallow_water.equations import ShallowWater

__all__ = ["ShallowWater"]
