"""A model of your own in two dimensions: a gas at constant temperature, under gravity."""

from typing import NamedTuple

import hyperuq


@hyperuq.register_model("isothermal_plane", conserved=["density", "momentum_x", "momentum_y"])
class IsothermalPlane(NamedTuple):
    sound_speed: float = 1.0
    gravity: float = 0.0

    def flux(self, u):
        velocity = u[1] / u[0]
        return u[1], u[1] * velocity + self.sound_speed**2 * u[0], u[2] * velocity

    def wave_speed(self, u):
        return abs(u[1] / u[0]) + self.sound_speed

    def admissible(self, u):
        """density > 0"""
        return u[0] > 0

    def source(self, u):
        return 0.0, 0.0, -self.gravity * u[0]

    def reflect(self, u):
        return u[0], -u[1], u[2]

    def turn(self, u):
        return u[0], u[2], u[1]
