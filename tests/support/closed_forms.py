"""Problems from a seed whose solution is known in closed form, for any value of their one input."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

GRAVITY = 9.81
# Families of scipy.stats with a finite variance, and the ranges of their shape parameters.
SHAPES = {
    "norm": {},
    "logistic": {},
    "laplace": {},
    "expon": {},
    "gumbel_r": {},
    "rayleigh": {},
    "halfnorm": {},
    "arcsine": {},
    "hypsecant": {},
    "lognorm": {"s": (0.1, 1.6)},
    "gamma": {"a": (0.3, 8)},
    "weibull_min": {"c": (0.4, 4)},
    "beta": {"a": (0.4, 5), "b": (0.4, 5)},
    "triang": {"c": (0.05, 0.95)},
    "skewnorm": {"a": (-6, 6)},
    "dweibull": {"c": (0.7, 3)},
    "gennorm": {"beta": (0.5, 4)},
    "invgauss": {"mu": (0.1, 3)},
    "chi2": {"df": (1, 9)},
    "genextreme": {"c": (-0.42, 0.3)},
    "genpareto": {"c": (-0.3, 0.42)},
    "pareto": {"b": (2.4, 8)},
    "lomax": {"c": (2.4, 8)},
    "t": {"df": (2.4, 10)},
    "fisk": {"c": (2.4, 8)},
    "invgamma": {"a": (2.4, 8)},
    "invweibull": {"c": (2.4, 8)},
    "burr12": {"c": (1.6, 4), "d": (1.5, 4)},
    "f": {"dfn": (2, 12), "dfd": (5, 20)},
    "loglaplace": {"c": (2.4, 8)},
}


class Known(NamedTuple):
    problem: dict  # in one dimension, with the input `a`
    accuracy: float | dict
    distribution: object  # of `a`, frozen
    fields: Callable  # (a[sample, 1], x) -> the fields at the final time, by name
    numbers: Callable  # (a) -> the quantities, by name
    is_the_input: bool = False  # whether all of those are `a` itself


def pick(random, options):
    return options[random.integers(len(options))]


def uniform(random, low, high):
    return float(f"{random.uniform(low, high):.4g}")


def input_near(random, mean, std, bounded=False):
    """Its keys and its distribution. A bounded one stays within 2.5 `std` of the mean."""
    low, high, sigma, shape = mean - 2.5 * std, mean + 2.5 * std, std / mean, (mean / std) ** 2
    ends = {"low": low, "high": high}
    name, keys, frozen = pick(
        random,
        [
            ("uniform", ends, stats.uniform(low, high - low)),
            ("beta", ends | {"alpha": 2, "beta": 3}, stats.beta(2, 3, low, high - low)),
            (
                "truncated_normal",
                ends | {"mean": mean, "std": std},
                stats.truncnorm(-2.5, 2.5, mean, std),
            ),
            *[("normal", {"mean": mean, "std": std}, stats.norm(mean, std))] * 3,
            ("lognormal", {"mu": np.log(mean), "sigma": sigma}, stats.lognorm(sigma, 0, mean)),
            ("gamma", {"shape": shape, "scale": mean / shape}, stats.gamma(shape, 0, mean / shape)),
        ][: 3 if bounded else None],
    )
    return {"a": {"distribution": name, **{key: float(v) for key, v in keys.items()}}}, frozen


def root(function, low, high):
    """Of an increasing function, by bisection."""
    for _ in range(60):
        middle = 0.5 * (low + high)
        above = function(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return middle


def carried_wave(random):
    """A wave of density in a gas that flows round a ring, at an uncertain speed."""
    uncertain, frozen = input_near(random, 1.0, uniform(random, 0.04, 0.18))
    time, height, probe = (uniform(random, *ends) for ends in ((0.2, 11), (0.1, 0.6), (0.1, 0.9)))
    trend = pick(random, [0, 0, 1])

    def density(a, x):
        return 2 + trend * np.tanh(a - 1) + height * np.sin(2 * np.pi * (x - a * time))

    def fields(a, x):
        own = density(a, x)
        return {"density": own, "momentum": own * a, "energy": 2.5 + 0.5 * own * a**2}

    problem = {
        "model": "euler",
        "domain": [0, 1],
        "boundary": "periodic",
        "final_time": time,
        "uncertain": uncertain,
        "initial": {
            "density": f"2 + {trend}*tanh(a - 1) + {height}*sin(2*pi*x)",
            "velocity": "a",
            "pressure": 1,
        },
        "quantities": {"probed": {"of": "density", "at": probe, "over_time": "last"}},
    }
    problem |= pick(random, [{}, {}, {"quantiles": [0.2, 0.9]}, {"exceedance": {"probed": 2.05}}])
    share = pick(random, [0.1, 0.1, 0.1, 0.05, 0.05, 0.02])
    accuracy = pick(random, [share, share, {"probed": share * height}, {"density": share * height}])
    return Known(problem, accuracy, frozen, fields, lambda a: {"probed": density(a, probe)})


def constant_state(random):
    """A state that equals the input, and stays."""
    name = pick(random, list(SHAPES))
    keys = {key: uniform(random, *ends) for key, ends in SHAPES[name].items()}
    keys |= {"loc": pick(random, [0, 1, 100]), "scale": pick(random, [0.1, 1, 30])}
    frozen = getattr(stats, name)(**keys)
    problem = {
        "model": "burgers",
        "domain": [0, 1],
        "boundary": "periodic",
        "final_time": pick(random, [1e-6, 1e-3]) / keys["scale"],
        "uncertain": {"a": {"distribution": "scipy", "name": name, "parameters": keys}},
        "initial": {"u": "a"},
        "quantities": {"value": {"of": "u", "over_time": "last", "over_space": "mean"}},
    }
    threshold = float(frozen.isf(pick(random, [0.4, 0.1, 0.01])))
    asked = [{}, {"quantiles": [0.1, 0.99]}, {"exceedance": {"value": threshold}}]
    accuracy = pick(random, [0.1, 0.05, 0.02, 0.01, {"value": 0.02 * float(frozen.std())}])
    exact = (lambda a, x: {"u": a + 0 * x}), (lambda a: {"value": a})
    return Known(problem | pick(random, asked), accuracy, frozen, *exact, is_the_input=True)


class Reflection(NamedTuple):
    """A fan runs left from x = 7, and a shock right, which comes back from a wall at x = 10."""

    hit: np.ndarray  # the time at which the shock meets the wall
    spoilt: np.ndarray  # that at which the reflected shock meets another wave
    behind: np.ndarray  # the depth or pressure behind the shock
    top: np.ndarray  # the same behind the reflected one
    fields: Callable  # (x, t)


def reflected_bore(a, low):
    """Stoker's dam break from the depth a, and the jump conditions at the wall."""

    def velocity_jump(deep, shallow):
        return (deep - shallow) * np.sqrt(0.5 * GRAVITY * (1 / deep + 1 / shallow))

    celerity = np.sqrt(GRAVITY * a)
    h = root(lambda h: velocity_jump(h, low) - 2 * (celerity - np.sqrt(GRAVITY * h)), low, a)
    u, c = velocity_jump(h, low), np.sqrt(GRAVITY * h)
    top = root(lambda deep: velocity_jump(deep, h) - u, h, 10 * h)
    hit, back = 3 * (h - low) / (h * u), h * u / (top - h)

    def fields(x, t):
        fan = np.clip((2 * celerity - (x - 7) / t) / 3, c, celerity)
        still = x > 10 - back * (t - hit)
        depth = np.where(still, top, fan**2 / GRAVITY)
        return {"depth": depth, "discharge": depth * 2 * (celerity - fan) * ~still}

    return Reflection(hit, (3 + back * hit) / (back + u - c), h, top, fields)


def reflected_shock(a, low):
    """A shock tube with the density a and the pressure a on the left (Toro, chapter 4)."""

    def velocity_jump(p, density, pressure):
        return (p - pressure) / np.sqrt(1.2 * density * (p + pressure / 6))

    def compressed(p, density, pressure):
        return density * (6 * p + pressure) / (p + 6 * pressure)

    sound = np.sqrt(1.4)
    p = root(lambda p: velocity_jump(p, low, low) - 5 * sound * (1 - (p / a) ** (1 / 7)), low, a)
    u, rho = velocity_jump(p, low, low), compressed(p, low, low)
    top = root(lambda high: velocity_jump(high, rho, p) - u, p, 10 * p)
    at_wall = compressed(top, rho, p)
    hit, back = 3 * (rho - low) / (rho * u), rho * u / (at_wall - rho)

    def fields(x, t):
        fan = np.clip((5 - (x - 7) / (t * sound)) / 6, (p / a) ** (1 / 7), 1)
        still = x > 10 - back * (t - hit)
        density = np.where(still, at_wall, np.where(x > 7 + u * t, rho, a * fan**5))
        v, pressure = 5 * sound * (1 - fan) * ~still, np.where(still, top, a * fan**7)
        energy = 2.5 * pressure + 0.5 * density * v**2
        return {"density": density, "momentum": density * v, "energy": energy, "pressure": pressure}

    return Reflection(hit, (3 + back * hit) / (back + u), p, top, fields)


def reflecting_riemann(random):
    """It ends after the shock has met the wall, and before the reflected one meets another wave."""
    is_water = random.random() < 0.55
    exact, name = (reflected_bore, "depth") if is_water else (reflected_shock, "pressure")
    low = float(f"{1.5 / np.exp(random.uniform(0.7, 3.4)):.3g}")
    uncertain, frozen = input_near(random, 1.5, uniform(random, 0.04, 0.12), bounded=True)
    ends = exact(np.array(frozen.support()), low)
    earliest, latest = ends.hit.max(), min(ends.spoilt.min(), 1.5 if is_water else 5)
    time = float(earliest + random.uniform(0.3, 0.9) * (latest - earliest))
    state, typical = f"where(x < 7, a, {low})", exact(np.array(1.5), low)
    given = [pick(random, ["depth", "depth", "surface"])] if is_water else ["density", "pressure"]
    half_way = f"{name} > {low + 0.5 * (typical.behind - low)}"
    problem = {
        "model": "shallow_water" if is_water else "euler",
        "domain": [0, 10],
        "boundary": {"left": "outflow", "right": "reflecting"},
        "final_time": time,
        "uncertain": uncertain,
        "initial": dict.fromkeys(given, state) | {"velocity": 0},
        "quantities": {
            "top": {"of": name, "at": 10, "over_time": "max"},
            "arrival": {"of": half_way, "at": 9.2, "over_time": "first"},
        },
    }
    top, spread = float(typical.top), float(np.ptp(ends.top))
    problem |= pick(random, [{}, {"quantiles": [0.1, 0.9]}, {"exceedance": {"top": 1.02 * top}}])
    in_units = [{"top": spread * one} for one in (0.05, 0.02, 0.01)]
    accuracy = pick(random, [0.25, *in_units, {"arrival": 0.002 * time}])

    def numbers(a):
        own = exact(a, low)
        return {"top": own.top, "arrival": own.hit * 2.2 / 3}

    return Known(problem, accuracy, frozen, lambda a, x: exact(a, low).fields(x, time), numbers)


def dry_dam_break(random):
    """Ritter's solution, in which the depth h moves at 2 sqrt(g a) - 3 sqrt(g h)."""
    uncertain, frozen = input_near(random, 1.0, uniform(random, 0.04, 0.16))
    time, wet = uniform(random, 0.8, 1.3), pick(random, [0.001, 0.003, 0.01, 0.05])

    def speed(a):
        return 2 * np.sqrt(GRAVITY * a) - 3 * np.sqrt(GRAVITY * wet)

    def fields(a, x):
        celerity = np.sqrt(GRAVITY * a)
        fan = np.clip((2 * celerity - (x - 7) / time) / 3, 0, celerity)
        return {"depth": fan**2 / GRAVITY, "discharge": 2 * (celerity - fan) * fan**2 / GRAVITY}

    def numbers(a):
        return {
            "arrival": np.minimum((place - 7) / speed(a), time),
            "flooded": 7 + speed(a) * time,
            "deepest": fields(a, place)["depth"],
        }

    reach = float(speed(1.0) * time)
    place = round(7 + reach * random.uniform(0.2, 1.0), 2)
    problem = {
        "model": "shallow_water",
        "domain": [0, 20],
        "final_time": time,
        "uncertain": uncertain,
        "initial": {pick(random, ["depth", "depth", "surface"]): "where(x < 7, a, 0)"}
        | {"velocity": 0},
        "quantities": {
            "arrival": {"of": f"depth > {wet}", "at": place, "over_time": "first"},
            "flooded": {"of": f"depth > {wet}", "over_time": "max", "over_space": "integral"},
            "deepest": {"of": "depth", "at": place, "over_time": "max"},
        },
    }
    threshold = 7 + reach * uniform(random, 0.92, 1.05)
    asked = [{}, {"quantiles": [0.1, 0.9]}, {"exceedance": {"flooded": threshold, "depth": 0.1}}]
    in_units = [{"arrival": 0.1}, {"arrival": 0.04}, {"flooded": 0.5}, {"flooded": 0.2}]
    accuracy = pick(random, [*in_units, {"deepest": 0.004}, {"depth": 0.002}])
    return Known(problem | pick(random, asked), accuracy, frozen, fields, numbers)


FAMILIES = (carried_wave, constant_state, reflecting_riemann, dry_dam_break)
