"""The check that Manning's n suits the units of length and time that gravity implies."""

import ast
from collections.abc import Iterator, Mapping

import numpy as np

from hyperuq.flows.data.bounds import Bounds, bounds
from hyperuq.flows.data.draws import Formula
from hyperuq.flows.data.states import Data

GRAVITY = 9.81  # in metres and seconds
_METRES_IN = {
    "feet": 0.3048,
    "inches": 0.0254,
    "yards": 0.9144,
    "miles": 1609.344,
    "millimetres": 1e-3,
    "centimetres": 1e-2,
    "decimetres": 0.1,
    "kilometres": 1e3,
}


def manning_in_other_units(data: Data, unit_given: float | None) -> Iterator[str]:
    """Yield a warning if gravity suggests units for which Manning's n has not been converted.

    Manning's law has the constant 1 only in metres and seconds. `unit_given` is the problem's unit
    of length in metres, or None if it declares none.
    """
    gravity, manning = data.model.gravity, data.parameters.get("manning")
    if manning is None or not bounds(manning, {}).truth[1]:  # n is surely 0
        return
    if abs(gravity * (unit_given or 1) / GRAVITY - 1) < 0.04:
        return
    if unit_given:
        yield f"gravity {gravity:.6g} is not the Earth's in the `units` that Manning's law is in"
        return
    units = [one for one in _METRES_IN.items() if abs(gravity * one[1] / GRAVITY - 1) < 0.04]
    unit, metres = units[0] if units else (None, GRAVITY / gravity)
    factor, typical = metres ** (-1 / 3), {}
    for name in data.parameters["gravity"].used if "gravity" in data.parameters else ():
        typical[name] = Bounds(*data.joint.inputs[name].quantile(np.array([0.5, 0.5])))
    if not _has_factor(1 / factor, manning, manning.tree, typical):
        what = f"is that of {unit} and seconds" if unit else "is not the Earth's in those units"
        yield (
            f"Manning's law has the constant 1, for metres and seconds, but gravity {gravity:.6g} "
            f"{what}: {'' if unit else 'if it is in another length per second squared, '}"
            f"divide n by {factor:.4g}, as in `manning: n/{factor:.4g}`"
            f"{', or give `units: feet`' * (unit == 'feet')}"
        )


def _has_factor(
    factor: float, formula: Formula, part: ast.AST, known: Mapping[str, Bounds]
) -> bool:
    """Tell whether a part of a formula is written as a multiple of the factor, to within 1.5 %.

    That shows that the user has converted n. `known` holds the values to assume for names.
    """
    low, high, _ = bounds(formula, known, part)
    if low == high and (low == 0 or abs(low / factor - 1) < 0.015):
        return True
    match part:
        case ast.BinOp(a, ast.Mult() | ast.Div() as op, b):
            other = factor if isinstance(op, ast.Mult) else 1 / factor
            return _has_factor(factor, formula, a, known) or _has_factor(other, formula, b, known)
        case ast.BinOp(a, ast.Add() | ast.Sub(), b) | ast.Call(args=[*_, a, b]):
            return _has_factor(factor, formula, a, known) and _has_factor(factor, formula, b, known)
    return False
