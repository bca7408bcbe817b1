"""Models whose flux may vary, for bottleneck.yaml, layers.yaml and manufactured.yaml."""

import math
from typing import NamedTuple

import hyperuq


@hyperuq.register_model("advection", conserved=["u"], spatial=["speed", "supply"])
class Advection(NamedTuple):
    speed: float = 1.0
    supply: float = 0.0

    def flux(self, u):
        return (self.speed * u[0],)

    def source(self, u):
        return (self.supply,)

    def wave_speed(self, u):
        return abs(self.speed)

    def admissible(self, u):
        return True


@hyperuq.register_model("traffic", conserved=["density"], spatial=["speed_limit"])
class Traffic(NamedTuple):
    speed_limit: float = 1.0

    def flux(self, u):
        return (self.speed_limit * u[0] * (1 - u[0]),)

    def wave_speed(self, u):
        return abs(self.speed_limit * (1 - 2 * u[0]))

    def admissible(self, u):
        """0 <= density <= 1"""
        return -1e-12 <= u[0] <= 1 + 1e-12  # a jam is on the boundary, up to round-off

    def project(self, u):
        return (min(max(u[0], 0.0), 1.0),)


@hyperuq.register_model(
    "elasticity",
    conserved=["strain", "momentum"],
    primitive=["stress", "velocity"],
    spatial=["modulus", "density"],
)
class Elasticity(NamedTuple):
    modulus: float = 1.0
    density: float = 1.0

    def to_primitive(self, u):
        return self.modulus * u[0], u[1] / self.density

    def to_conserved(self, w):
        return w[0] / self.modulus, w[1] * self.density

    def flux(self, u):
        stress, velocity = self.to_primitive(u)
        return -velocity, -stress

    def wave_speed(self, u):
        return math.sqrt(self.modulus / self.density)

    def admissible(self, u):
        return True
