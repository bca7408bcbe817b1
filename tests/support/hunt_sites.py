"""Problems with beds, open or prescribed boundaries and gauges; laws that need no reference."""

import re
from typing import NamedTuple

import numpy as np
from problems import XI, solve

import hyperuq

BEDS = [
    "0.3*sin(14*X + 1)",
    "-0.6*X",
    "0.5*X + 0.05*sin(90*X)",
    "0.4*(X > 0.957) - 0.3*(X < 0.053)",
    "0.2*sin(977*X*X)",
    "1.6*exp(-((X - 0.4)/0.1)^2) - 0.2*X",
    "-0.5 + 2*X^2",
]
ACROSS = ["0.2*cos(5*Y + 3*X)", "0.3*Y", "1.5*(Y > 0.803)", "0.1*sin(313*X*Y)"]
# The last cells of a river's survey, over a bed that falls by 1 in all.
MOUTHS = ["0", "maximum(X - 0.95, 0)", "0.03*(X > 0.957)", "-0.1*(X > 0.973)", "0.004*sin(977*X*X)"]
# Events of width W at the time C, each with the integral W.
EVENTS = [
    "(abs(T - C) < W/2)",
    "exp(-pi*((T - C)/W)^2)",
    "maximum(0, 1 - abs(T - C)/W)",
    "0.5/cosh((T - C)/W)^2",
]
METHODS = [
    *[{"name": "collocation", "nodes": 2}] * 4,
    *[{"name": "hsg", "order": 2, "nodes": 3}] * 2,
    {"name": "ipm", "order": 1, "nodes": 2},
    {"name": "quasi_monte_carlo", "samples": 4, "replicates": 2},
]
WIDTH = 0.4
FIRST = {"shallow_water": "depth", "euler": "density", "m1": "density", "burgers": "u"}


class Site(NamedTuple):
    """Formulas are in X and Y, which run from 0 to 1, and T. Gravity is 1."""

    kind: str
    model: str
    parameters: dict
    initial: dict  # a vector's component along X, by the name that it has in one dimension
    sides: list
    time: float
    cells: list
    scheme: str
    method: dict
    entered: float | None = None  # what crosses the boundaries, if that is known

    def problem(self, length=1.0, speed=1.0, amount=1.0, start=0.0, mirrored=False, turned=False):
        speed = 1.0 if self.model == "m1" else speed
        planar, sign, (x, y) = len(self.cells) > 1, -1 if mirrored else 1, "yx" if turned else "xy"
        along = f"(({x} - {start}) / {length})"
        names = {"X": f"(1 - {along})" if mirrored else along, "Y": f"({y} / {WIDTH * length})"}
        names["T"] = f"(t * {speed / length})"
        flow = sign * amount * speed
        units = {"velocity": sign * speed, "u": sign * speed, "pressure": amount * speed**2}
        units |= {"discharge": flow, "momentum": flow, "flux": flow, "absorption": 1 / length}
        units["manning"] = (amount ** (7 / 3) / length) ** 0.5 / speed

        def written(fields, whole=False):
            found = {}
            for name, formula in fields.items():
                text = re.sub("[XYT]", lambda letter: names[letter[0]], str(formula))
                datum = start * (name in ("bed", "surface"))
                text = f"{units.get(name, amount)} * ({text}) + {datum}"
                vector = planar and name in ("velocity", "discharge", "momentum", "flux")
                found[f"{name}_{x}" if vector else name] = text
                found |= {f"{name}_{y}": 0} if vector and whole else {}
            return found

        model = {"name": self.model, **written(self.parameters)}
        if self.model == "shallow_water":
            model |= {"gravity": speed**2 / amount, "dry_depth": 1e-10 * amount}
        sides = [written(side) if isinstance(side, dict) else side for side in self.sides]
        sides[:2] = sides[:2][::sign]
        order = slice(None, None, -1 if turned else 1)
        extents = [[start, start + length], [0, WIDTH * length]]
        centres = [
            low + (high - low) * (index + 0.5) / count
            for (low, high), index, count in zip(extents, self.gauge, self.cells, strict=False)
        ]
        pairs = [sides[:2], sides[2:]][order]
        return {
            "model": model,
            "domain": dict(zip("xy", extents[order], strict=True)) if planar else extents[0],
            "boundary": dict(
                zip(("left", "right", "bottom", "top"), pairs[0] + pairs[1], strict=False)
            ),
            "final_time": self.time * length / speed,
            "output_times": [0],
            "uncertain": XI,
            "initial": written(self.initial, whole=True),
            "scheme": {
                "name": self.scheme,
                "cells": self.cells[order] if planar else self.cells[0],
            },
            "method": self.method,
            "gauges": {"g": centres[order] if planar else centres[0]},
            "peaks": [FIRST[self.model]],
        }

    @property
    def gauge(self):
        """Its cell."""
        return [2 * count // 3 for count in self.cells]


def site_of(seed):
    random = np.random.default_rng(seed)

    def pick(options):
        return options[random.integers(len(options))]

    kind, planar = pick(["lake", "ripple", "river", "flood", "event", "event"]), pick([0, 0, 1])
    cells = [pick([32, 45]), pick([9, 16])] if planar else [pick([50, 81, 128])]
    bed = f"({pick(BEDS)} + {pick(ACROSS) if planar else 0}) * (1 + 0.1*xi)"
    model, scheme, method = "shallow_water", pick(["muscl", "muscl", "rusanov"]), pick(METHODS)
    parameters = {"bed": bed} | pick([{}, {"manning": 0.3}, {"manning": "1 + 0.2*xi"}])
    ends, entered = ["outflow", "outflow", "outflow", "reflecting", "fixed"], None
    sides = [pick(ends) for _ in range(2 + 2 * planar)]
    initial, time = {"surface": 1, "velocity": 0}, 30.0
    if kind == "lake":
        sides[0] = pick([sides[0], sides[0], {"discharge": 0}, {"surface": 1}])
    elif kind == "ripple":
        parameters["bed"] = f"minimum({bed}, 0.7)"
        spot = pick(["", "- ((Y - 0.5)/0.15)^2"]) * planar
        initial["surface"], sides[1] = f"1 + 0.002*exp(-((X - 0.5)/0.06)^2 {spot})", "outflow"
        sides[2:] = [end.replace("fixed", "outflow") for end in sides[2:]]  # it would keep one
    elif kind == "river":  # its normal depth is 0.05, and its Froude number from 0.2 to 1.4
        n = pick([0.44, 1, 3])
        flow, fall = 0.05 ** (5 / 3) / n, pick([0.1, 1, 1])
        mouth = f"{pick(MOUTHS)} + {pick(['0', '0.003*Y']) if planar else 0}"
        parameters = {"bed": f"{fall}*(-X + {mouth})", "manning": f"{n * fall**0.5}*(1 + 0.01*xi)"}
        initial = {"depth": pick([0, 0.02, 0.05, 0.1]), "velocity": pick([0, flow / 0.05])}
        sides, time = [{"discharge": flow}, "outflow", *["reflecting"] * 2 * planar], 1.2 / flow
    elif kind == "flood":
        initial["surface"] = f"where(X < 0.313, 1.3 + 0.1*xi, {pick([-9, 0.3, 0.9])})"
        time = pick([0.3, 1.0])
        if pick([0, 1]):
            sides, entered = [pick(["reflecting", "periodic"])] * len(sides), 0.0
    else:
        width, size = 10 ** random.uniform(-7, -1.7), pick([0.02, 0.2])
        event = pick(EVENTS).replace("W", f"{width:.3e}")
        event = f"{size} * " + event.replace("C", pick(["0.2", "(0.2 + 0.03*xi)"]))
        model, time = pick([model, model, "euler", "m1", "burgers"]), 0.5
        entered, sides = size * float(f"{width:.3e}"), ["reflecting"] * len(sides)
        if model == "shallow_water":
            sides[0], initial["surface"] = {"discharge": event}, pick([1, 1, -9])
        else:
            parameters, scheme = {}, pick([scheme, "lax_friedrichs"])
            initial, sides[0] = {
                "euler": ({"density": 1, "velocity": 0, "pressure": 1}, {"momentum": event}),
                "m1": ({"density": 1e-15, "flux": 0}, {"density": event, "flux": event}),
                "burgers": ({"u": 0}, {"u": f"sqrt(2 * {event})"}),
            }[model]
            if model == "m1":  # a beam, which fades as it goes
                parameters, entered = pick([({}, entered), ({"absorption": 3}, None)])
                initial["flux"] = pick([0, 1e-15]) * (entered is None)
            if model == "burgers":
                sides[1:] = ["outflow", *["periodic"] * 2 * planar]
    return Site(kind, model, parameters, initial, sides, time, cells, scheme, method, entered)


def _laws(site, result):
    """Each with its gap, and what that may be."""
    field, intrusive = FIRST[site.model], "order" in site.method
    first, last = result[f"{field}_mean"].values
    size, cell = abs(last).max(), tuple(site.gauge[::-1])
    if not intrusive:  # whose gauges and peaks come from other runs than their fields
        gauge = result[f"{field}_gauge_mean"].values[0, -1]
        yield "the gauge is off the field", abs(gauge - last[cell]), 1e-9 * size
        yield "a peak is below the field", (last - result[f"{field}_peak_mean"].values).max(), 1e-14
    if site.entered is not None:
        gap = abs(last.mean() - first.mean() - site.entered)
        yield "the mass is off", gap, 1e-3 * site.entered + 1e-13 * size
    # A polynomial holds no uncertain shore, which docs/rivers.md says.
    if site.kind == "lake" and not (intrusive and first.min() < 0.3):
        yield "the lake moves", abs(last - first).max(), 1e-6 if intrusive else 1e-11
    if site.kind == "ripple":
        yield "the level does not return", abs(result.surface_mean.values[-1] - 1).max(), 1e-4
    if site.kind == "river":
        # A level mouth rightly holds it up, at most to the depth behind a jump.
        yield "the river ponds", last[..., -3:].mean() / 0.05, 1.55
        yield "the river is off its normal depth", abs(np.median(last) / 0.05 - 1), 0.1
    if site.kind == "flood" and not intrusive:  # no faster than a front that fell all the way
        velocity = result["velocity_x_mean" if last.ndim > 1 else "velocity_mean"].values[-1]
        yield "the water is too fast", abs(velocity).max(), 3.3


def faults(seed):
    """Each site is solved as it is and in one other guise. IPM may break down, as it says so."""
    site = site_of(seed)
    field, name = FIRST[site.model], site.method["name"]
    variants = [
        ("SI units", {"length": 730.0, "speed": 9.0, "amount": 8.0}),
        ("shifted", {"start": -41.3}),
        ("mirrored", {"mirrored": True}),
        ("turned", {"turned": True}),
    ]
    for title, changes in [("as given", {}), variants[seed % (2 + len(site.cells))]]:
        try:
            result = solve(site.problem(**changes))
        except hyperuq.BreakdownError as error:
            yield from [] if name == "ipm" else [f"{title}: breaks down: {error}"]
            return
        found = result[f"{field}_mean"].values[-1]
        found = found / changes.get("speed" if field == "u" else "amount", 1)
        if not changes:
            usual = found
            for law, gap, allowed in _laws(site, result):
                yield from [] if gap <= allowed else [f"{law}: {gap:.3g}, not {allowed:.3g}"]
        elif title == "mirrored":
            found = found[..., ::-1] * (-1 if field == "u" else 1)
        # The order of the sweeps counts, and an active limiter amplifies round-off.
        allowed = 0.02 if title == "turned" else 1e-3 if name == "hsg" else 1e-4
        gap = abs((found.T if title == "turned" else found) - usual).mean() / abs(usual).max()
        if gap > allowed:
            yield f"{title}: differs by {gap:.1e}"
