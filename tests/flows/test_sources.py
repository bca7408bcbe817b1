import numpy as np
import pytest
from problems import ROOT, XI, solve, warnings_of
from scipy.linalg import expm

SCHEMES = ["lax_friedrichs", "rusanov", "muscl"]
PERIODIC = {
    "plugins": [str(ROOT / "tests/support/user_models.py")],
    "domain": [0, 1],
    "boundary": "periodic",
    "uncertain": XI,
}
TWO_NODES = {"name": "collocation", "nodes": 2}


@pytest.mark.parametrize(
    ("scheme", "method"), [*((scheme, "collocation") for scheme in SCHEMES), ("rusanov", "hsg")]
)
@pytest.mark.parametrize(("rate", "time"), [(1, 5), (1e3, 2e-3), (1e8, 0.5)])
def test_a_state_at_rest_follows_its_source(scheme, method, rate, time):
    problem = PERIODIC | {"model": {"name": "forced", "rate": rate}, "final_time": time}
    result = solve(problem | {"initial": {"u": 0}}, method, scheme=scheme, cells=20)
    np.testing.assert_allclose(result.u_mean, 1 - np.exp(-rate * time), rtol=2e-3)


def test_a_wave_that_the_source_sets_moving_gets_as_far_as_it_should():
    problem = PERIODIC | {"model": "forced", "final_time": 2}
    result = solve(problem | {"initial": {"u": "1e-6*sin(2*pi*x)"}}, TWO_NODES, scheme="muscl")
    wave = result.u_mean[0] - result.u_mean.mean()
    expected = 1e-6 * np.exp(-2) * np.sin(2 * np.pi * (result.x - 1 - np.exp(-2)))
    assert abs(wave - expected).mean() < 0.01 * abs(expected).max()


@pytest.mark.parametrize(
    ("scheme", "method"),
    [
        *((scheme, method) for scheme in SCHEMES for method in ("collocation", "hsg", "ipm")),
        ("lax_friedrichs", "splitting"),
    ],
)
@pytest.mark.parametrize(
    ("absorption", "time"), [(250, 0.012), (1e5, 2e-5), (20, 0.1), (3e3, 0.01)]
)
def test_absorption_is_exponential(scheme, method, absorption, time):
    problem = PERIODIC | {"model": {"name": "m1", "absorption": absorption}, "final_time": time}
    result = solve(
        problem | {"initial": {"density": "1 + 0.1*xi", "flux": 0.2}}, method, scheme=scheme
    )
    decay = np.exp(-absorption * time)
    np.testing.assert_allclose(result.density_mean, decay, rtol=1e-5)
    np.testing.assert_allclose(result.density_std, decay * 0.1 / 3**0.5, rtol=1e-5)
    np.testing.assert_allclose(result.flux_mean, decay * 0.2, rtol=1e-5)


def damped_wave(model, fields, time, scheme):
    initial = dict(zip(fields, ["1 + 0.01*(1 + 0.5*xi)*cos(2*pi*x)", 0], strict=True))
    problem = PERIODIC | {"model": model, "final_time": time, "initial": initial}
    return solve(problem, TWO_NODES, scheme=scheme)


@pytest.mark.parametrize(("rate", "time"), [(10, 0.3), (1e3, 5), (1e5, 5)])
@pytest.mark.parametrize("name", ["m1", "telegraph"])
def test_stiff_relaxation_diffuses_as_the_linearised_equations_do(name, rate, time):
    key, fields, square = (
        ("scattering", ("density", "flux"), 1 / 3) if name == "m1" else ("rate", "uv", 1)
    )
    result = damped_wave({"name": name, key: rate}, fields, time, "muscl")
    k = 2 * np.pi
    expected = 0.01 * expm(time * np.array([[0, -k], [square * k, -rate]]))[:, 0]
    for field, shape, amplitude in zip(fields, (np.cos, np.sin), expected, strict=True):
        found = 2 * float((result[f"{field}_mean"] * shape(k * result.x)).mean())
        assert found == pytest.approx(amplitude, rel=0.01)


def test_a_first_order_scheme_says_when_its_diffusion_swamps_the_physical_one():
    def warnings(scattering, scheme):
        model = {"name": "m1", "scattering": scattering}
        return warnings_of(damped_wave(model, ("density", "flux"), 1, scheme))

    assert "7.89 times the physical" in warnings(1000, "lax_friedrichs")
    assert "7.5 times the physical" in warnings(1000, "rusanov")
    assert not warnings(1000, "muscl") and not warnings(5, "lax_friedrichs")
