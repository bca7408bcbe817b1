"""A user's name that is also one of ours works as the user meant, or is refused."""

import inspect
import re
import sys
from types import ModuleType

import numpy as np
import pytest
from problems import ROOT, solve

import hyperuq
from hyperuq.core.model import Model, checked_top_speed
from hyperuq.flows.extensions import ExtendedModel
from hyperuq.flows.two_dimensions.swapped_axes import in_dimensions
from hyperuq.io.problem.choices import Choice
from hyperuq.jit.kernel import kernel

HOOKS = [name for name, _ in inspect.getmembers(ExtendedModel, inspect.isfunction)]
HOOKS = [name for name in HOOKS if name not in ("flux", "wave_speed", "admissible")]
PROBLEM = {
    "model": "named",
    "domain": [0, 1],
    "final_time": 0.1,
    "uncertain": {"xi": {"distribution": "uniform", "low": 0.9, "high": 1.1}},
    "initial": {"u": "xi * (x < 0.2)"},
    "scheme": {"name": "muscl", "cells": 50},
    "method": {"name": "collocation", "nodes": 2},
}


def define(members=(), speed="2.0", fields=("u",), primitive=None):
    body = "".join(f"    {line}\n" for line in members)
    module = sys.modules["named_models"] = ModuleType("named_models")
    exec(
        f"""
import hyperuq, typing
@hyperuq.register_model("named", conserved={fields}, primitive={primitive})
class Named(typing.NamedTuple):
{body}
    def flux(self, u): return ({"".join(f"({speed}) * u[{i}], " for i in range(len(fields)))})
    def wave_speed(self, u): return 4.0
    def admissible(self, u): return True
""",
        vars(module),
    )
    return module.Named


def test_parameters_may_have_the_names_of_our_members():
    ours = {*HOOKS, *Model.__annotations__, *dir(Choice), "keys", "cls", "self", "carried"}
    names = sorted(name for name in ours - {"name"} if not name.startswith(("_", "model_")))
    speed = " + ".join(f"self.{name}" for name in names)
    define([f"{name}: float = 0.0" for name in names], speed)
    model = {"name": "named", "top_speed": 0.5, "build": 0.5, "conserved": 0.25, "source": "xi"}
    result = solve(PROBLEM | {"model": model | {"cls": "0*xi"}, "initial": {"u": "x < 0.2"}})
    assert result.u_mean.mean() == pytest.approx(0.2 + 0.1 * 2.25)


def test_helpers_may_have_the_names_of_our_members():
    names = [
        "top_speed",
        "entering",
        "restore_parameters",
        "limit",
        "primitive",
        "_inner",
        "_planar",
    ]
    members = [f"def {name}(self, u): return 0.25" for name in names]
    members += ["def pushed(self): return 0.25", "def turn(self, u): return u"]
    model = define(members, " + ".join(["self.pushed()", *(f"self.{n}(u)" for n in names)]))()
    assert model.top_speed((1.0,)) == 0.25
    assert checked_top_speed(model, (1.0,)) == 4
    both = kernel(lambda model, u: (model.flux(u)[0], checked_top_speed(model, u)))
    assert both(model, (1.0,)) == both(in_dimensions(type(model), 2)(), (1.0,)) == (2, 4)
    assert model.provides.isdisjoint({"top_speed", "limit", "pushed"}) and not model.traits.carried


def test_replacing_an_internal_method_is_announced_and_a_documented_one_is_not(recwarn):
    table = re.findall(r"`(\w+)\(", (ROOT / "docs/extending.md").read_text())
    for name in set(HOOKS) - {"to_waves", "from_waves"}:
        arguments = ", ".join(inspect.signature(getattr(ExtendedModel, name)).parameters)
        assert name in define([f"def {name}({arguments}): ..."]).provides
        assert [name in str(one.message) for one in recwarn] == [True] * (name not in table)
        recwarn.clear()


def test_an_internal_method_can_be_replaced_under_its_released_name():
    with pytest.warns(UserWarning, match="pushed replaces an internal method"):
        define(["def pushed(self, u, left, right, ratio): return (u[0] + 1,)"])
    periodic = PROBLEM | {"boundary": "periodic", "initial": {"u": 0}, "scheme": "muscl"}
    result = solve(periodic, "collocation")
    assert result.u_mean.min() >= 1


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        ({"members": ["Name: float = 1"]}, "cannot be called 'Name'"),
        ({"members": ["model_dump: float = 1"]}, "model_dump of named has a name that pydantic"),
        ({"members": ["source: float = 1", "def source(self, u): ..."]}, "source is both"),
    ],
)
def test_names_that_cannot_work_are_refused(definition, message):
    with pytest.raises(hyperuq.InputError, match=message):
        define(**definition)
        hyperuq.load_problem(PROBLEM)


def test_names_that_differ_only_in_case_are_never_taken_for_each_other():
    members = [f"def to_{name}(self, u): return u" for name in ("primitive", "conserved")]
    define(["g: float = 1", "G: float = 2", *members], primitive=("U",))
    problem = hyperuq.load_problem(PROBLEM | {"model": {"name": "named", "G": 5}, "peaks": "U"})
    assert (problem.model.g, problem.model.G) == (1, 5)
    assert list(problem.initial) == ["u"] and problem.task().records.peaks == ("U",)
    with pytest.raises(hyperuq.InputError, match="g cannot be set, as it differs from G only"):
        hyperuq.load_problem(PROBLEM | {"model": {"name": "named", "g": 5}})


def test_varying_parameters_are_told_from_fields_and_from_each_other():
    members = [f"{name}: float = 1.0" for name in ("surface", "a", "b", "a_b")]
    members += [f"def to_{name}(self, u): return u" for name in ("primitive", "conserved")]
    define(members, primitive=("surface",))

    def task(*varying):
        model = {"name": "named"} | dict.fromkeys(varying, "xi")
        return hyperuq.load_problem(PROBLEM | {"model": model}).task()

    assert task("surface").fields == ("u", "surface") and not task("a").data.shown
    assert type(task("a", "b").system).__name__ != type(task("a_b").system).__name__


def test_two_results_cannot_have_one_name():
    @hyperuq.register_method("ones")
    class Ones(hyperuq.Method):
        def solve(self, task):
            return hyperuq.Solution(*np.ones((2, 2, task.rows, task.grid.cells)))

    define(fields=("u", "u_peak"))
    with pytest.raises(hyperuq.InputError, match="both u_peak_mean"):
        solve(PROBLEM | {"initial": {"u": "xi", "u_peak": 1}, "peaks": "u", "method": "ones"})


def test_an_input_cannot_hide_the_bed():
    river = PROBLEM | {
        "uncertain": {"bed": PROBLEM["uncertain"]["xi"]},
        "initial": {"depth": "2 - bed", "discharge": 0},
    }
    hyperuq.load_problem(river | {"model": {"name": "shallow_water", "bed": "bed"}})
    with pytest.raises(hyperuq.InputError, match="bed is both an input and the model's bed"):
        hyperuq.load_problem(river | {"model": {"name": "shallow_water", "bed": "bed * x"}})


@pytest.mark.filterwarnings("ignore:Field name")
@pytest.mark.parametrize(
    ("members", "refused"),
    [
        ({"check": True}, "option check"),
        ({"gives": 3}, "option gives"),
        ({"stored_values": 3}, "option stored_values"),
        ({"check": lambda self: None}, "its check"),
        ({"check": lambda self, values: None, "other": lambda self: self.check(1)}, "its check"),
        ({"check": lambda self, t: None, "copy": 1, "read": 2, "gives": ("sobol",)}, None),
    ],
)
def test_a_methods_members_cannot_hide_those_that_we_need(members, refused):
    hints = {name: type(one) for name, one in members.items() if not callable(one)}
    body = {"__annotations__": hints, "__module__": __name__, "solve": lambda self, task: None}
    hyperuq.register_method("named")(type("Named", (hyperuq.Method,), body | members))
    problem = PROBLEM | {"model": "burgers", "method": "named"}
    if refused:
        with pytest.raises(hyperuq.InputError, match=refused):
            hyperuq.load_problem(problem)
    else:
        hyperuq.load_problem(problem)
