"""A method's stochastic resolution as a single number, its "effort", which a search can scale.

The effort is the number of points along each input, or for a sampling method that of samples.

A method's options are its settings in a problem, such as `nodes` or `samples`. Those that the user
has given are `fixed`.
"""

import math
from collections.abc import Collection
from typing import Any

from hyperuq.registry import METHODS
from hyperuq.uq.method import Method, Task
from hyperuq.uq.methods.collocation import Collocation
from hyperuq.uq.nested import FEWEST_NODES, MOST_NODES
from hyperuq.uq.simulator import Refinable

# With more, elements do better at a shock, and stay out of the far tails.
_MOST_SINGLE_ELEMENT_NODES = 8
_TENSOR_POINTS = 2000  # in a tensor grid; with more, sampling does better for several inputs
MOST_SOBOL_VARIABLES = 5  # up to so many, Sobol indices come from a tensor grid
# The sampling methods, and their least convergence rates r, where error ~ effort ** -r.
SAMPLING_RATES = {"monte_carlo": 0.5, "multilevel_monte_carlo": 0.5, "quasi_monte_carlo": 0.75}
_NESTED_RATE = 1.8  # between the rate at a jump, and that once the nodes resolve its width
# The rate from the fewest nodes on, which greatly overstate the error of a smooth solution.
_FIRST_RATE = 2.2


def nodes_along(method: Method) -> int:
    """Return the number of nodes along each input, or 0 for a method without nodes."""
    return getattr(method, "nodes", 0) * getattr(method, "elements", 0)


def rate(method: Method) -> float:
    """Return the expected convergence rate r, where error ~ effort ** -r."""
    if _is_nested(method):
        return _FIRST_RATE if nodes_along(method) == FEWEST_NODES else _NESTED_RATE
    return SAMPLING_RATES.get(method.name, 1.0)


def taken(method: Method, asked: float) -> float:
    """Return the effort that a method really has, after `asked` was rounded to its options."""
    return nodes_along(method) if _is_nested(method) else getattr(method, "samples", asked)


def _is_nested(method: Method) -> bool:
    return isinstance(method, Collocation) and method.rule == "nested"


def best_method(effort: float, task: Task) -> tuple[str, float]:
    """Return the method to use in place of collocation with this effort, and its own effort.

    That is quasi-Monte Carlo if the tensor grid would be too large or an input has no variance.
    """
    inputs = len(task.inputs)
    too_many_nodes = inputs > 1 and inputs * math.log(effort) > math.log(_TENSOR_POINTS)
    too_many_nodes &= not task.sobol or inputs > MOST_SOBOL_VARIABLES
    if too_many_nodes:
        return "quasi_monte_carlo", min(effort ** min(inputs, 8) / 2, 24 * effort)
    if not task.simulator.joint.has_variance():
        return "quasi_monte_carlo", 8 * effort
    return "collocation", effort


def options(
    method: Method | str, fixed: Collection[str], effort: float, task: Task
) -> dict[str, Any] | None:
    """Return the options that give a method this effort, leaving out the `fixed` ones.

    Returns None if the effort cannot be changed: the option for it is fixed, or the method is a
    user's.
    """
    name = method if isinstance(method, str) else method.name
    if name not in METHODS.built_in:
        return None
    chosen: dict[str, Any]
    if name == "multilevel_monte_carlo":
        assert isinstance(task.simulator, Refinable)
        # About the standard error of `effort` samples, for a standard deviation of 10 %.
        scale = task.simulator.typical_size()
        chosen = {"tolerance": float(f"{0.1 * scale / math.sqrt(effort):.2g}")}
    elif name == "quasi_monte_carlo":
        replicates = getattr(method, "replicates", 0) if "replicates" in fixed else 0
        replicates = replicates or replicates_for(effort)
        per_replicate = 2 ** max(round(math.log2(effort / replicates) + 0.2), 0)
        chosen = {"samples": replicates * per_replicate, "replicates": replicates}
        chosen["regression"] = task.simulator.joint.has_variance()
    elif name == "monte_carlo":
        chosen = {"samples": math.ceil(effort)}
    elif "order" in METHODS[name].model_fields:  # an intrusive method
        chosen = _expansion_options(method, fixed, effort)
    elif (
        name == "collocation"
        and _may_nest(method, fixed)
        and (effort <= MOST_NODES or "rule" in fixed)
    ):
        chosen = {
            "nodes": min(max(math.ceil(effort) | 1, FEWEST_NODES), MOST_NODES),
            "rule": "nested",
        }
    else:
        chosen = _nodes(method, fixed, math.ceil(effort))
    if not chosen or next(iter(chosen)) in fixed:  # the first option sets the effort
        return None
    return {key: value for key, value in chosen.items() if key not in fixed}


def replicates_for(samples: float) -> int:
    """Choose the number of replicates: more estimate the error better, and fewer reduce it."""
    return 4 if samples < 32 else 8


def _may_nest(method: Any, fixed: Collection[str]) -> bool:
    """Tell whether the fixed options allow collocation to use the nested rule."""
    return method.rule == "nested" if "rule" in fixed else not {"nodes", "elements"} & {*fixed}


def _nodes(method: Any, fixed: Collection[str], count: int) -> dict[str, Any]:
    """Return `nodes` and `elements` for about `count` Gauss nodes along each input."""
    if "elements" in fixed:
        return {"nodes": math.ceil(count / method.elements)}
    if "nodes" not in fixed and count <= _MOST_SINGLE_ELEMENT_NODES:
        return {"nodes": count, "elements": 1}
    nodes = method.nodes if "nodes" in fixed else 2
    return {"elements": math.ceil(count / nodes), "nodes": nodes}


def _expansion_options(method: Any, fixed: Collection[str], effort: float) -> dict[str, Any]:
    """Return `order`, `elements` and `nodes` for an intrusive method with this effort."""
    highest = method.nodes - 1 if "nodes" in fixed else 40
    if "elements" in fixed:
        order = min(math.ceil(effort / method.elements), highest)
        return {"order": order, "nodes": 2 * order + 2}
    order = method.order if "order" in fixed else min(2, highest)
    return {"elements": math.ceil(effort / (order + 1)), "order": order, "nodes": order + 2}
