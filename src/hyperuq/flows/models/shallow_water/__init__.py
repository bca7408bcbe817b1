"""Shallow water and all that knows of a bed. Over one, a state is (depth, *discharge, bed, ...)."""

from hyperuq.flows.models.shallow_water.equations import ShallowWater

__all__ = ["ShallowWater"]
