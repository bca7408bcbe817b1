"""Closures of one's own: options, the step, the model on arrays, and where statistics come from."""

import json

import numba
import numpy as np
import pytest
from problems import ROOT, XI, hard_problems, smooth
from studies import load_study, solve_sweeps

import hyperuq
from hyperuq.study.jobs.measurement import measure_sweep
from hyperuq.study.reporting.records import read_records, select
from hyperuq.study.reporting.tables import tabulate

SHOCK = hard_problems(0.05)["shock"] | {"scheme": {"cells": 100}}
MY_HSG = {"plugins": str(ROOT / "examples/my_hsg.py")}
RECORDS = {"gauges": {"a": 0.7}, "peaks": "density", "quantiles": [0.2], "output_times": [0, 0.03]}
RECORDS |= {"exceedance": {"density": 0.3}}
RECORDS |= {"quantities": {"load": {"of": "density", "at": 0.6, "over_time": "integral"}}}


def test_the_example_reproduces_hsg_and_its_use_of_the_limiter():
    options = {"order": 4, "record_theta": True}
    mine = hyperuq.solve(SHOCK | MY_HSG | {"method": {"name": "my_hsg"} | options})
    ours = hyperuq.solve(SHOCK | {"method": {"name": "hsg"} | options})
    np.testing.assert_allclose(mine.density_coefficients, ours.density_coefficients, atol=1e-9)
    np.testing.assert_allclose(mine.theta, ours.theta, atol=1e-8)
    for key in ("limited_percent", "theta_max", "theta_max_after_start"):
        assert mine.attrs[key] == pytest.approx(ours.attrs[key])
    assert mine.limited_percent > 0


def test_options_are_read_checked_and_passed():
    wide = hyperuq.solve(SHOCK | MY_HSG | {"method": {"name": "my_hsg", "margin": "1e0"}})
    assert wide.theta_max == 1
    with pytest.raises(hyperuq.InputError, match=r"method\.margin"):
        hyperuq.load_problem(SHOCK | MY_HSG | {"method": {"name": "my_hsg", "margin": "wide"}})


def test_a_closure_knows_the_step_and_calls_the_model_on_arrays():
    seen = []

    @hyperuq.register_closure("watching")
    def watching(model, basis, moments, step, weights=np.ones(2), count=3):  # noqa: B008
        u = tuple(basis.evaluate(moments).swapaxes(0, 1))
        density, velocity, pressure = model.to_primitive(u)
        speed = abs(velocity) + np.sqrt(model.gamma * pressure / density)
        np.testing.assert_allclose(model.wave_speed(u), speed)
        np.testing.assert_allclose(model.riemann_flux(u, u), model.flux(u), atol=1e-14)
        assert model.admissible((1.0, np.array([0, 3]), 1.0)).tolist() == [True, False]
        seen.append((step.time, step.dt, step.dx, count))
        return basis.evaluate(moments)

    method = {"name": "watching", "count": 0.5}
    result = hyperuq.solve(smooth("euler") | {"method": method, "scheme": {"cells": 20}})
    time, dt, dx, count = np.transpose(seen)
    np.testing.assert_allclose(dt, np.diff(time, prepend=0), atol=1e-15)
    assert len(seen) == result.steps + 1 and {*dx} == {0.05} and {*count} == {0.5}
    assert "theta_max" not in result.attrs


def test_a_compiled_closure_can_still_call_the_model():
    speed = numba.njit(lambda model, density: model.wave_speed((density, 0.0, 2.5)))

    @hyperuq.register_closure("compiled")
    def compiled(model, basis, moments):
        assert speed(model, 1.4) == pytest.approx(1)
        return basis.evaluate(moments)

    assert hyperuq.solve(smooth("euler") | {"method": "compiled", "scheme": {"cells": 8}}).steps


def test_a_closure_that_deletes_the_variance_has_none_at_a_gauge():
    @hyperuq.register_closure("flat")
    def flat(model, basis, moments):
        moments[..., 1:] = 0
        return basis.evaluate(moments)

    own = hyperuq.solve(SHOCK | RECORDS | {"method": "flat"})
    assert (
        max(own[f"{name}_std"].max() for name in ("density_gauge", "density_peak", "load")) < 1e-14
    )
    np.testing.assert_allclose(own.density_quantile[0], own.density_mean, rtol=1e-12)
    assert not any("source" in one.attrs for one in own.values())

    other = hyperuq.solve(
        SHOCK | RECORDS | {"method": {"name": "flat", "statistics": "collocation"}}
    )
    borrowed = {name for name in other if "collocation" in other[name].attrs.get("source", "")}
    assert other.density_gauge_std.max() > 0.003
    assert {"density_gauge_std", "load_mean", "density_quantile", "density_exceedance"} <= borrowed
    assert not {"density_mean", "density_std"} & borrowed


@pytest.mark.parametrize("scheme", ["rusanov", "weno"])
def test_own_statistics_are_collocations_if_the_polynomial_passes_through_the_nodes(scheme):
    problem = smooth("euler") | RECORDS | {"scheme": {"name": scheme, "cells": 40}, "sobol": True}
    method = {"name": "sg", "order": 2, "nodes": 3, "elements": 2}
    own, other = (
        hyperuq.solve(problem | {"method": method | {"statistics": one}})
        for one in ("own", "collocation")
    )
    assert set(own) == set(other)
    for name in own:
        np.testing.assert_allclose(own[name], other[name], atol=1e-9, err_msg=name)


def test_the_plot_over_an_input_shows_the_solution_at_the_nodes():
    inputs = XI | {"b": {"distribution": "normal", "mean": 2, "std": 0.1}}
    problem = {"model": "burgers", "domain": [0, 1], "final_time": 1e-9, "uncertain": inputs}
    problem |= {"initial": {"u": "b + x*xi^2"}, "scheme": {"name": "rusanov", "cells": 10}}
    methods = [
        {"name": "hsg", "order": 2, "nodes": 3, "elements": 3},
        {"name": "collocation", "nodes": 5, "record_nodes": True},
    ]
    results = [hyperuq.solve(problem | {"method": method}) for method in methods]
    lines = hyperuq.plot(*results, over="xi").axes[0].lines
    assert [len(line.get_xdata()) for line in lines] == [9, 5]
    for xi, u in (line.get_data() for line in lines):
        np.testing.assert_allclose(u, 2 + 0.95 * xi**2, atol=1e-6)
    with pytest.raises(hyperuq.InputError, match="record_nodes"):
        hyperuq.plot(hyperuq.solve(problem | {"method": "collocation"}), over="xi")


def test_a_study_sweeps_its_options_and_gives_it_a_row_in_the_limiter_table(tmp_path):
    plugins = [str(ROOT / "examples" / name) for name in ("my_hsg.py", "clipped_closure.py")]
    sweep = {"methods": ["clipped", "my_hsg", "hsg"], "orders": 2, "samples": 0, "references": []}
    config = {"results": str(tmp_path), "plugins": plugins, "cases": {"a": SHOCK}}
    config |= {"sweep": sweep | {"vary": {"method.margin": [1e-10, 0.1]}}}
    config |= {"tables": {"t": {"kind": "limiter", "of": {"sweep": "a"}}}}
    (tmp_path / "s.yaml").write_text(json.dumps(config))
    solve_sweeps(study := load_study([tmp_path / "s.yaml"]))
    measure_sweep(study.measurement("a"), [study.sweep_table("a")])
    tabulate(study.exhibit(study.config.tables["t"]), [tmp_path / "t.csv", tmp_path / "t.md"])
    rows = select(read_records(tmp_path / "t.csv"), quantity="theta_max")
    theta = {(row["method"], row["method.margin"]): row["K=2"] for row in rows}
    assert theta["my_hsg", 1e-10] == pytest.approx(theta["hsg", None])
    assert theta["my_hsg", 0.1] > theta["hsg", None] + 0.09
    assert "record no θ: clipped" in (tmp_path / "t.md").read_text()
