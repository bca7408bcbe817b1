"""hSG on Sod's problem with an uncertain interface, in NumPy alone.

It prints x, and the density's mean and standard deviation. The equation numbers are the paper's.
States are u[component, cell, node], and moments are [component, cell, mode].
"""

import numpy as np
from numpy.polynomial import legendre

ORDER, NODES, CELLS, FINAL_TIME = 4, 10, 100, 0.2
GAMMA, CFL, EPSILON = 1.4, 0.95, 1e-10

# The Legendre polynomials at the Gauss nodes, orthonormal for xi uniform in (-1, 1).
xi, weights = legendre.leggauss(NODES)
phi = (legendre.legvander(xi, ORDER) * np.sqrt(2 * np.arange(ORDER + 1) + 1)).T  # [mode, node]
projection = (phi * weights / 2).T  # (2.5), by quadrature


def pressure(u):
    return (GAMMA - 1) * (u[2] - u[1] ** 2 / (2 * u[0]))


def flux(u):
    velocity, p = u[1] / u[0], pressure(u)
    return np.array([u[1], u[1] * velocity + p, (u[2] + p) * velocity])


def limited(moments):
    """Section 3.2: damp the higher moments by the least theta that makes every node admissible."""
    mean, u = moments[..., :1], moments @ phi
    # At mean + s (u - mean), 2 density energy - momentum^2 is a s^2 + 2 b s + c.
    change = u - mean
    a = 2 * change[0] * change[2] - change[1] ** 2
    b = mean[0] * change[2] + mean[2] * change[0] - mean[1] * change[1]
    c = 2 * mean[0] * mean[2] - mean[1] ** 2
    with np.errstate(all="ignore"):  # an admissible node need not have a root
        first_root = c / (np.sqrt(b**2 - a * c) - b)
    is_admissible = (u[0] > 0) & (pressure(u) > 0)
    theta = np.where(is_admissible, 0, 1 - first_root + EPSILON).max(axis=-1, keepdims=True)
    return np.concatenate([mean, (1 - theta) * moments[..., 1:]], axis=-1)


def lax_friedrichs(moments, fluxes, ratio):
    """(3.1), with outflow boundaries. `ratio` is dt / dx."""
    u, f = (np.pad(one, ((0, 0), (1, 1), (0, 0)), mode="edge") for one in (moments, fluxes))
    return (u[:, 2:] + u[:, :-2]) / 2 - ratio / 2 * (f[:, 2:] - f[:, :-2])


x, dx, time = (np.arange(CELLS) + 0.5) / CELLS, 1 / CELLS, 0.0
on_left = x[:, None] < 0.5 + 0.05 * xi
initial = np.array([np.where(on_left, *pair) for pair in [(1, 0.125), (0, 0), (2.5, 0.25)]])
moments = limited(initial @ projection)
while time < FINAL_TIME - 1e-14:
    u = moments @ phi  # (2.4)
    speed = np.max(abs(u[1] / u[0]) + np.sqrt(GAMMA * pressure(u) / u[0]))  # which bounds 1/b
    dt = min(CFL * dx / speed, FINAL_TIME - time)  # (3.5)
    moments, time = limited(lax_friedrichs(moments, flux(u) @ projection, dt / dx)), time + dt

for place, density in zip(x, moments[0], strict=True):
    print(place, density[0], np.linalg.norm(density[1:]))  # (2.8) and (2.9)
