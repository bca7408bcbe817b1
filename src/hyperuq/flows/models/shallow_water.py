"""The entry under which the registry finds the shallow water equations of `flood`."""

from hyperuq.registry import flood

ShallowWater = flood("equations").ShallowWater
