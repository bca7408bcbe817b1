"""A plugin of models with a flux that is not convex, or with a source."""

import math
from typing import NamedTuple

import hyperuq


@hyperuq.register_model("buckley", conserved=["u"])
class Buckley(NamedTuple):
    def flux(self, u):
        return (u[0] ** 2 / (u[0] ** 2 + 0.5 * (1 - u[0]) ** 2),)

    def wave_speed(self, u):
        return 2.2

    def admissible(self, u):
        return True


@hyperuq.register_model("quartic", conserved=["u"])
class Quartic(NamedTuple):
    """Its wave speed is the slope at u alone, and so 0 at u = 0."""

    def flux(self, u):
        return ((u[0] ** 2 - 1) * (u[0] ** 2 - 4) / 4,)

    def wave_speed(self, u):
        return abs(u[0] ** 3 - 2.5 * u[0])

    def admissible(self, u):
        return True


@hyperuq.register_model("forced", conserved=["u"], spatial=["target"])
class Forced(NamedTuple):
    """Burgers' equation, relaxing to a target."""

    rate: float = 1.0
    target: float = 1.0

    def flux(self, u):
        return (0.5 * u[0] ** 2,)

    def wave_speed(self, u):
        return abs(u[0])

    def admissible(self, u):
        return True

    def source(self, u):
        return (self.rate * (self.target - u[0]),)


@hyperuq.register_model("telegraph", conserved=["u", "v"])
class Telegraph(NamedTuple):
    rate: float = 1.0

    def flux(self, u):
        return u[1], u[0]

    def wave_speed(self, u):
        return 1.0

    def admissible(self, u):
        return True

    def source(self, u):
        return 0.0, -self.rate * u[1]


@hyperuq.register_model("traffic", conserved=["u"])
class Traffic(NamedTuple):
    speed: float = 1.0
    jam: float = 2.0

    def flux(self, u):
        return (self.speed * u[0] * (1 - u[0] / self.jam),)

    def wave_speed(self, u):
        return self.speed

    def admissible(self, u):
        return 0 <= u[0] <= self.jam


@hyperuq.register_model("flooding", conserved=["u"])
class Flooding(NamedTuple):
    """Buckley and Leverett's flux with its own slope, which is 0 at u = 0 and at u = 1."""

    def flux(self, u):
        return (u[0] ** 2 / (u[0] ** 2 + 0.5 * (1 - u[0]) ** 2),)

    def wave_speed(self, u):
        return abs(u[0] * (1 - u[0])) / (u[0] ** 2 + 0.5 * (1 - u[0]) ** 2) ** 2

    def admissible(self, u):
        return True


@hyperuq.register_model("rotating", conserved=["u"])
class Rotating(NamedTuple):
    """Kurganov, Petrova and Popov's flux (sin u, cos u)."""

    phase_x: float = 0.0
    phase_y: float = math.pi / 2

    def flux(self, u):
        return (math.sin(u[0] + self.phase_x),)

    def wave_speed(self, u):
        return 1.0

    def admissible(self, u):
        return True

    def turn(self, u):
        return u
