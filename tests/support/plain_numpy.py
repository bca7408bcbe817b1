"""The paper's methods in plain NumPy. Nothing here comes from the library.

States are [component, cell, node], and moments [component, cell, mode].
"""

import numpy as np
from numpy.polynomial import legendre

GAMMA, CFL, RESOLUTION = 1.4, 0.95, 0.05
ANGLES, ANGLE_WEIGHTS = legendre.leggauss(200)


class Euler:
    def pressure(u):
        return (GAMMA - 1) * (u[2] - u[1] ** 2 / (2 * u[0]))

    def flux(u):
        v, p = u[1] / u[0], Euler.pressure(u)
        return np.array([u[1], u[1] * v + p, (u[2] + p) * v])

    def speed(u):
        return abs(u[1] / u[0]) + np.sqrt(GAMMA * Euler.pressure(u) / u[0])

    def admissible(u):
        return (u[0] > 0) & (Euler.pressure(u) > 0)

    def damped(u, dt):
        return u

    def ansatz(v):
        """The inverse of the gradient of -density log(internal energy / density^gamma)."""
        velocity = -v[1] / v[2]
        log_density = (v[0] - GAMMA + v[1] * velocity / 2 - np.log(-v[2])) / (GAMMA - 1)
        return np.exp(log_density) * np.array([1 + 0 * v[0], velocity, velocity**2 / 2 - 1 / v[2]])

    first_guess = (0.5, 0, -0.4)

    def split(u, a):
        v, zero = u[1] / u[0], 0 * u[0]
        third = v * (GAMMA * u[2] - (GAMMA - 1) / 2 * u[1] * v) + a * u[2]
        return [
            np.array([u[1], (GAMMA - 1) * u[2] + a * u[1], -a * u[2]]),
            np.array([zero, (3 - GAMMA) / 2 * u[1] * v - a * u[1], zero]),
            np.array([zero, zero, third]),
        ]

    def split_slopes(u):
        return (3 - GAMMA) * u[1] / u[0], GAMMA * u[1] / u[0]


class M1:
    """With scattering 1, and the closure by integrating the ansatz over the angles."""

    def angular_moments(ratio):
        multiplier = 3 * ratio
        for _ in range(30):
            density = ANGLE_WEIGHTS * np.exp(
                multiplier[..., None] * ANGLES - abs(multiplier)[..., None]
            )
            m = [density @ ANGLES**n / density.sum(-1) for n in range(4)]
            multiplier = multiplier - (m[1] - ratio) / (m[2] - m[1] ** 2)
        return m

    def flux(u):
        return np.array([u[1], u[0] * M1.angular_moments(u[1] / u[0])[2]])

    def speed(u):
        return np.ones_like(u[0])

    def admissible(u):
        return abs(u[1]) <= u[0]

    def damped(u, dt):
        return np.array([u[0], (1 - dt) * u[1]])

    def ansatz(v):
        density = ANGLE_WEIGHTS * np.exp(v[0][..., None] + v[1][..., None] * ANGLES)
        return np.array([density.sum(-1), density @ ANGLES])

    first_guess = (-0.7, 0)

    def split(u, a):
        zero = 0 * u[0]
        third = np.array([zero, M1.flux(u)[1] + a * u[1]])
        return [np.array([u[1] + a * u[0], -a * u[1]]), np.array([-a * u[0], zero]), third]

    def split_slopes(u):
        m = M1.angular_moments(u[1] / u[0])
        return 0 * u[0], (m[3] - m[2] * m[1]) / (m[2] - m[1] ** 2)


class Basis:
    def __init__(self, order, nodes):
        self.xi, weights = legendre.leggauss(nodes)
        self.values = (legendre.legvander(self.xi, order) * np.sqrt(2 * np.arange(order + 1) + 1)).T
        self.projection = (self.values * weights / 2).T


def lax_friedrichs(u, flux, ratio):
    u, flux = (np.concatenate([a[:, :1], a, a[:, -1:]], axis=1) for a in (u, flux))
    return (u[:, 2:] + u[:, :-2]) / 2 - ratio / 2 * (flux[:, 2:] - flux[:, :-2])


def sample(model, u, final_time):
    """One deterministic run of u[component, cell] on a domain of length 1."""
    time, dx = 0, 1 / u.shape[1]
    while time < final_time - 1e-14:
        dt = min(CFL * dx / model.speed(u).max(), final_time - time)
        u, time = model.damped(lax_friedrichs(u, model.flux(u), dt / dx), dt), time + dt
    return u


def galerkin(model, basis, moments):
    return moments, moments @ basis.values


def limited(model, basis, moments):
    mean, u = moments[..., :1], moments @ basis.values
    low, high = np.zeros((u.shape[1], 1)), np.ones((u.shape[1], 1))
    for _ in range(55):
        theta = (low + high) / 2
        good = model.admissible(theta * mean + (1 - theta) * u).all(axis=1, keepdims=True)
        low, high = np.where(good, low, theta), np.where(good, theta, high)
    rounded = np.minimum(np.ceil(high / RESOLUTION) * RESOLUTION + 1e-10, 1)
    theta = np.where(model.admissible(u).all(axis=1, keepdims=True), 0, rounded)
    return galerkin(model, basis, np.concatenate([mean, (1 - theta) * moments[..., 1:]], axis=2))


def minimum_entropy(model, basis, moments):
    """Newton's method with derivatives by complex steps."""
    components, cells, modes = moments.shape

    def residual(v):
        found = model.ansatz(v @ basis.values) @ basis.projection - moments
        return found.transpose(1, 0, 2).reshape(cells, -1)

    v = np.zeros_like(moments)
    v[:, :, 0] = np.array(model.first_guess)[:, None]
    units = np.eye(components * modes).reshape(-1, components, 1, modes)
    while abs(residual(v)).max() > 1e-13:
        jacobian = np.stack([residual(v + 1e-30j * unit).imag * 1e30 for unit in units], axis=2)
        step = np.linalg.solve(jacobian, residual(v)[..., None]).reshape(cells, components, modes)
        v = v - step.transpose(1, 0, 2) * min(1, 0.15 / abs(step).max())
    return moments, model.ansatz(v @ basis.values)


def intrusive(model, basis, u, final_time, closure):
    moments, time, dx = u @ basis.projection, 0, 1 / u.shape[1]
    while True:
        moments, u = closure(model, basis, moments)
        if time >= final_time - 1e-14:
            return moments
        dt = min(CFL * dx / model.speed(u).max(), final_time - time)
        new = lax_friedrichs(moments, model.flux(u) @ basis.projection, dt / dx)
        moments, time = model.damped(new, dt), time + dt


def splitting(model, basis, u, final_time):
    moments, time, dx, sign = u @ basis.projection, 0, 1 / u.shape[1], 1
    while time < final_time - 1e-14:
        u = moments @ basis.values
        second, third = model.split_slopes(u)
        a = sign * max(model.speed(u).max(), abs(second).max(), abs(third).max())
        jacobians = np.einsum(
            "scq,kq,qm->sckm", [second - a, third + a], basis.values, basis.projection
        )
        speed = max(abs(a), abs(np.linalg.eigvals(jacobians)).max())
        dt = min(CFL * dx / speed, final_time - time)
        for part in range(3):
            flux = model.split(moments @ basis.values, a)[part] @ basis.projection
            moments = lax_friedrichs(moments, flux, dt / dx)
            moments = model.damped(moments, dt) if part == 0 else moments
        time, sign = time + dt, -sign
    return moments
