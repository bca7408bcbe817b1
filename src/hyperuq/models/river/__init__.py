"""Shallow water over a bed, and with friction. A state is (depth, *discharge, bed, ...)."""

from hyperuq.models.river.bed import Bed
from hyperuq.models.river.friction import Friction
from hyperuq.models.river.gauges import Gauges
from hyperuq.models.river.open_ends import OpenEnds


def river_methods(friction: bool) -> tuple[type, ...]:
    """For `carrying`."""
    return (Gauges, OpenEnds, Bed, *[Friction] * friction)
