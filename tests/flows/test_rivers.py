"""Known answers: SWASHES (Delestre and others 2013), Shaw and Kesserwani, and Hunter and Bates."""

import numpy as np
import pytest
from problems import XI, solve

import hyperuq

G = 9.81
WET = ["collocation", "hsg", "ipm"]
FEW = {
    "collocation": {"nodes": 2},
    "hsg": {"order": 1, "nodes": 2},
    "ipm": {"order": 1, "nodes": 2},
}
BUMP = "maximum(0, 0.2 - 0.05*(x - 10)^2)"


def river(bed, domain, final_time, initial, boundary, uncertain=XI, **parameters):
    return {
        "model": {"name": "shallow_water", "bed": bed, **parameters},
        "domain": domain,
        "final_time": final_time,
        "initial": initial,
        "boundary": boundary,
        "uncertain": uncertain,
    }


def few(method):
    return {"name": method, **FEW[method]}


def lake(level, boundary="reflecting"):
    bed = f"(1 + 0.4*sin(2*xi))*{BUMP} + 0.1*(x > 18 + xi) + 0.002*x"
    return river(bed, [0, 25], 20, {"surface": level, "velocity": 0}, boundary, manning=0.02)


@pytest.mark.parametrize(
    ("method", "scheme", "boundary"),
    [
        *((method, "muscl", "outflow") for method in WET),
        ("hsg", "muscl", {"left": {"discharge": 0}, "right": {"surface": 0.5}}),
        ("collocation", "rusanov", "reflecting"),
    ],
)
def test_a_lake_stays_at_rest(method, scheme, boundary):
    result = solve(lake(0.5, boundary), method, scheme=scheme, cells=70)
    noise = 1e-8 if method == "ipm" else 1e-13
    assert result.depth_std.max() > 0.03
    for values in (
        result.surface_mean - 0.5,
        result.surface_std,
        result.discharge_mean,
        result.discharge_std,
    ):
        assert abs(values).max() < noise


def test_a_lake_with_an_island():
    assert abs(solve(lake(0.16), "collocation", cells=70).discharge_mean).max() < 1e-13
    assert 1e-5 < abs(solve(lake(0.16), "hsg", cells=70).discharge_mean).max() < 5e-3


def bump_depth(x, flow, outlet, kind):
    """By Bernoulli's law."""
    bed, critical = np.maximum(0, 0.2 - 0.05 * (x - 10) ** 2), (flow**2 / G) ** (1 / 3)
    heads = outlet + flow**2 / (2 * G * outlet**2), 0.2 + 1.5 * critical
    jump = {"subcritical": -1, "transcritical": 99, "jump": 11.6656}[kind]
    depths = []
    for place, z in zip(x, bed, strict=True):
        roots = np.sort(np.roots([1, z - heads[int(place < jump)], 0, flow**2 / (2 * G)]).real)
        depths.append(roots[1 if 10 < place < jump else 2])
    return np.array(depths)


@pytest.mark.parametrize("method", WET)
@pytest.mark.parametrize(
    ("kind", "flow", "outlet", "order"),
    [("subcritical", 4.42, 2, 1.7), ("transcritical", 1.53, 0.66, 1.5), ("jump", 0.18, 0.33, 0.8)],
)
def test_flows_over_a_bump(method, kind, flow, outlet, order):
    ends = {"left": {"discharge": flow}, "right": {"depth": outlet}}
    problem = river(BUMP, [0, 25], 300, {"surface": outlet, "velocity": 0}, ends)
    found = []
    for cells in (50, 200):
        result = solve(problem, few(method), cells=cells)
        found.append(
            abs(result.depth_mean - bump_depth(result.x.values, flow, outlet, kind)).mean()
        )
    assert found[1] < min(2e-3, found[0] / 4**order)


@pytest.mark.parametrize("method", WET[:2])
def test_macdonalds_channel_from_a_dry_start(tmp_path, method):
    def depth(x):
        return (4 / G) ** (1 / 3) * (1 + 0.5 * np.exp(-16 * (x / 1000 - 0.5) ** 2))

    x = np.linspace(0, 1000, 4001)
    head, loss = depth(x) + 4 / (2 * G * depth(x) ** 2), 0.033**2 * 4 / depth(x) ** (10 / 3)
    lost = np.append(0, np.cumsum((loss[1:] + loss[:-1]) / 8))
    np.savetxt(tmp_path / "bed.txt", np.c_[x, head[-1] - head + lost[-1] - lost])
    ends = {"left": {"discharge": 2}, "right": {"depth": 0.748324}}
    problem = river("z(x)", [0, 1000], 2500, {"depth": 0, "velocity": 0}, ends, manning=0.033)
    problem["data"] = {"z": str(tmp_path / "bed.txt")}
    runs = [solve(problem, few(method), cells=cells) for cells in (50, 200)]
    coarse, fine = (float(abs(run.depth_mean - depth(run.x)).mean()) for run in runs)
    assert fine < min(3e-4, coarse / 4**1.7)


@pytest.mark.parametrize("method", WET[:2])
def test_thackers_bowl(method):
    initial = {"depth": "maximum(0, 0.5*(1 - (x - 1.5)^2))", "velocity": 0}
    problem = river("0.5*((x - 2)^2 - 1)", [0, 4], 2.2, initial, "reflecting")
    found = []
    for cells in (100, 400):
        depth = solve(problem, few(method), cells=cells).depth_mean
        exact = np.maximum(0, 0.5 * (1 - (depth.x - 2 + 0.5 * np.cos(G**0.5 * 2.2)) ** 2))
        found.append(float(abs(depth - exact).mean()))
        assert depth.min() >= 0
    assert found[1] < min(2e-4, found[0] / 4**1.4)


@pytest.mark.parametrize("method", WET)
@pytest.mark.parametrize("slope", [1e-3, 1.5e-2])  # sub- and supercritical
def test_a_long_channel_reaches_its_normal_depth(method, slope):
    ends = {"left": {"discharge": 2}, "right": "outflow"}
    initial = {"depth": 1, "discharge": 1}
    problem = river(f"-{slope}*x", [0, 1e4], 4e4, initial, ends, manning="0.03 + 0.005*xi")
    result = solve(problem, {"name": method, "nodes": 6}, cells=100).isel(x=slice(10, None))
    normal = (2 * np.linspace(0.025, 0.035, 2001) / slope**0.5) ** 0.6
    np.testing.assert_allclose(result.depth_mean, normal.mean(), rtol=5e-3)
    np.testing.assert_allclose(result.depth_std, normal.std(), rtol=2e-2)


@pytest.mark.parametrize(
    "method", ["collocation", {"name": "hsg", "order": 8}, {"name": "ipm", "order": 8}], ids=str
)
def test_the_uncertain_hump(method):
    height = {"distribution": "truncated_normal", "mean": 0.6, "std": 0.3, "low": 0, "high": 1.4}
    ends = {"left": {"discharge": 1.65}, "right": {"depth": 1.5}}
    initial = {"surface": 1.5, "velocity": 0}
    problem = river(
        "r / cosh(pi*x/10)^2", [-50, 50], 500, initial, ends, {"r": height}, gravity=9.80665
    )
    upstream = solve(problem, method).sel(x=-37.5, method="nearest")
    assert upstream.surface_mean.item() == pytest.approx(1.636354, rel=0.02)
    assert upstream.surface_std.item() == pytest.approx(0.185394, rel=0.02)


@pytest.mark.parametrize("method", WET[:2])
def test_the_uncertain_roughness(method):
    n = {"distribution": "truncated_normal", "mean": 0.03, "std": 0.01, "low": 0, "high": 0.1}
    ends = {"left": {"depth": "(7/3 * n^2 * t)^(3/7)", "velocity": 1}, "right": "outflow"}
    problem = river(0, [0, 5000], 3600, {"depth": 0, "velocity": 0}, ends, {"n": n}, manning="n")
    result = solve(problem, method).isel(time=0).interp(x=[1000, 2000])
    np.testing.assert_allclose(result.depth_mean, [2.057493, 1.670985], rtol=0.02)
    np.testing.assert_allclose(result.depth_std, [0.593461, 0.481977], rtol=0.02)


@pytest.mark.parametrize(("method", "level"), [("collocation", 0), ("hsg", 0), ("ipm", 0.6)])
def test_water_is_conserved_counting_what_crosses_the_boundaries(method, level):
    """The inflow starts late, so a dry start has no speed to go by."""
    inflow = "(1 + 0.5*xi) * 0.1 * maximum(0, 1 - abs(t - 12)/4)"
    ends = {"left": "reflecting", "right": {"discharge": f"-{inflow}"}}
    problem = river(BUMP, [0, 25], 32, {"surface": level, "velocity": 0}, ends, manning=0.02)
    result = solve(problem | {"output_times": 0}, method, cells=100)
    assert np.diff(25 * result.depth_mean.mean("x")).item() == pytest.approx(0.4, abs=1e-12)
    assert result.depth_mean.min() >= 0 and result.depth_mean[-1].max() < level + 0.1


def test_lax_friedrichs_is_refused_over_a_bed():
    with pytest.raises(hyperuq.InputError, match="use muscl or rusanov"):
        hyperuq.load_problem(lake(0.5), {"scheme": "lax_friedrichs"})
