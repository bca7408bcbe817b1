"""The fifth-order scheme."""

import json

import numpy as np
import pytest
from problems import PAPER, ROOT, XI, errors, hard_problems, smooth, solve
from test_limiters_and_data import entropy_error

import hyperuq

NODES, HSG = {"name": "collocation", "nodes": 4}, {"name": "hsg", "order": 3}
IPM = {"name": "ipm", "order": 3}
OWN = {"plugins": [str(ROOT / "tests/support/user_models.py")]}
SQUARE = {"model": "euler", "domain": {"x": [0, 1], "y": [0, 1]}}
XIS, WEIGHTS = np.polynomial.legendre.leggauss(4)


def weno(problem, method=NODES, cells=200, threads=1, **options):
    return solve(problem, method, threads, scheme="weno", cells=cells, **options)


def distances(result, field, at_nodes):
    """Of the mean and the deviation, to those of the truth at_nodes[..., node]."""
    mean = at_nodes @ WEIGHTS / 2
    std = np.sqrt((at_nodes - mean[..., None]) ** 2 @ WEIGHTS / 2)
    pairs = {"mean": mean, "std": std}.items()
    return np.array([abs(result[f"{field}_{key}"].values[-1] - one).mean() for key, one in pairs])


def wave(laps=1.0):
    initial = {"density": "1 + 0.2*(1 + 0.5*xi)*sin(2*pi*x)", "velocity": 1, "pressure": 1}
    return smooth("euler") | {"initial": initial, "final_time": laps}


def wave_at(x):
    return 1 + 0.2 * (1 + 0.5 * XIS) * np.sin(2 * np.pi * x.values[:, None])


@pytest.mark.parametrize("method", [NODES, HSG, IPM | {"order": 3, "nodes": 4}])
def test_a_carried_wave_converges_at_fifth_order(method):
    runs = [weno(wave(), method, cells, cfl=0.1) for cells in (20, 40)]
    coarse, fine = (distances(run, "density", wave_at(run.x)) for run in runs)
    assert (np.log2(coarse / fine) > 4.5).all()


@pytest.mark.parametrize("model", ["euler", "shallow_water", "m1"])
def test_so_does_a_wave_that_changes_its_shape_or_has_a_source(model):
    """The centres of these grids coincide."""
    runs = [weno(smooth(model), cells=cells, cfl=0.05) for cells in (15, 45, 135)]
    coarse, fine = (errors(run, runs[-1])[["mean_l1", "std_l1"]] for run in runs[:2])
    assert (np.log(coarse / fine) / np.log(3) > 4.5).all()


def test_the_vortex_converges_at_fifth_order():
    swirl = "((5 + 0.5*xi) / (2*pi) * exp((1 - x^2 - y^2) / 2))"
    heat = f"(1 - {swirl}^2 / 7)"
    problem = SQUARE | {"domain": {"x": [-7, 7], "y": [-7, 7]}, "boundary": "periodic"}
    problem["initial"] = {"density": f"{heat}^2.5", "pressure": f"{heat}^3.5"}
    problem["initial"] |= {"velocity_x": f"1 - {swirl}*y", "velocity_y": f"0.5 + {swirl}*x"}
    found = []
    for cells in (64, 128):
        run = weno(problem | {"uncertain": XI, "final_time": 0.5}, cells=cells)
        squared = ((run.y - 0.25) ** 2 + (run.x - 0.5) ** 2).values[..., None]
        size = (5 + 0.5 * XIS) / (2 * np.pi) * np.exp((1 - squared) / 2)
        found.append(distances(run, "density", (1 - size**2 / 7) ** 2.5))
    assert (np.log2(found[0] / found[1]) > 4.5).all()


@pytest.mark.parametrize("name", hard_problems(0))
def test_a_hard_problem_converges_and_keeps_its_mass(name):
    problem = hard_problems(0)[name]
    coarse, fine = (
        errors(weno(problem, cells=cells), solve(problem, "exact", cells=cells)).mean_l1
        for cells in (100, 800)
    )
    assert fine < coarse / 2.5
    closed = hard_problems(0.05)[name] | {"boundary": "reflecting", "output_times": 0}
    for method in (NODES, HSG):
        result = weno(closed, method, 100)
        first = result["depth_mean" if "dam" in name else "density_mean"]
        assert float(first.min()) >= 0
        assert float(first[1].sum()) == pytest.approx(float(first[0].sum()), rel=1e-13)


def test_a_front_on_a_dry_bed_is_no_faster_than_it_can_be():
    result = weno(hard_problems(0)["dry_dam"], cells=800)
    assert 0.9 < float(result.velocity_mean.max()) / (2 * np.sqrt(9.81 * 0.005)) < 1.02


def test_the_plane_source_stays_realizable_and_hsg_counts_its_stages():
    problem = PAPER["plane_source"] | {"output_times": 0, "boundary": "reflecting"}
    result = weno(problem, {"name": "hsg", "order": 2, "record_theta": True}, 100)
    assert (abs(result.flux_mean) <= result.density_mean).all()
    first, last = result.density_mean.sum("x")
    assert float(last) == pytest.approx(float(first), rel=1e-13)
    assert len(result.theta) == result.steps
    in_steps = 100 * float((result.theta > 0).mean())
    assert 0 < in_steps / 3 <= result.limited_percent <= in_steps


def test_stiff_scattering_diffuses_at_its_own_rate():
    problem = smooth("m1") | {"model": {"name": "m1", "scattering": 1e4}, "final_time": 20}
    problem |= {"uncertain": {}, "initial": {"density": "1 + 0.5*cos(2*pi*x)", "flux": 0}}
    result = weno(problem, cells=50)
    height = float(2 * ((result.density_mean[-1] - 1) * np.cos(2 * np.pi * result.x)).mean())
    assert -np.log(2 * height) == pytest.approx(4 * np.pi**2 / 3e4 * 20, rel=0.01)


def test_a_users_flux_that_is_not_convex_reaches_the_entropy_solution():
    for case in [("quartic", 2, -2, 0.25), ("quartic", 0, 2.5**0.5, 0.5)]:
        coarse, fine = (entropy_error(*case, scheme="weno", cells=cells) for cells in (200, 1600))
        assert fine < min(coarse / 3, 1.5e-3)


def test_the_rotating_wave_keeps_the_fan_between_its_shocks():
    """Without minmod's slopes at jumps, the inner state of 11 runs over this place."""
    problem = OWN | {"model": "rotating", "domain": {"x": [-2, 2], "y": [-2.5, 1.5]}}
    problem |= {"initial": {"u": "where(x^2 + y^2 < 1, 3.5*pi, 0.25*pi)"}, "final_time": 1}
    assert 4 < float(weno(problem, cells=160).u_mean[-1].interp(x=-0.42, y=0.85)) < 7


@pytest.mark.parametrize("rate", [30, 3e3, 3e6])
def test_a_source_that_is_faster_than_the_waves_is_followed(rate):
    problem = OWN | {"domain": [0, 1], "final_time": 3 / rate, "initial": {"u": 1}}
    problem["model"] = {"name": "forced", "rate": rate, "target": "2 + 0*t"}
    problem["boundary"] = {"left": {"u": 1}}
    assert float(weno(problem, cells=50).u_mean[-1, -1]) == pytest.approx(2 - np.exp(-3), abs=1e-4)


def test_what_is_fed_in_at_an_end_or_by_a_source_in_time_arrives():
    problem = OWN | {"domain": [0, 4], "final_time": 1, "initial": {"u": 1}}
    problem["model"] = {"name": "forced", "rate": 1e-9, "target": "where(x > 2.2, 2e9*t, 1)"}
    problem["boundary"] = {"left": {"u": "1 + 0.5*sin(pi*t)"}}
    result = weno(problem, cells=80).u_mean[-1]
    assert float(result[-1]) == pytest.approx(2, abs=1e-6)
    assert float((result[:40] - 1).sum()) * 0.05 == pytest.approx(1 / np.pi + 1 / 16, rel=1e-3)


def test_the_quadrants_stay_symmetric_on_any_number_of_threads():
    pieces = "where(x < 0.5, where(y < 0.5, {0}, {1}), where(y < 0.5, {1}, {2}))"
    initial = {"density": pieces.format(0.138, 0.5323, 1.5), "velocity_x": "1.206*(x < 0.5)"}
    initial |= {"pressure": pieces.format(0.029, 0.3, 1.5), "velocity_y": "1.206*(y < 0.5)"}
    problem = SQUARE | {"initial": initial, "final_time": 0.3}
    one, two = (weno(problem, cells=64, threads=n).density_mean.values[-1] for n in (1, 2))
    np.testing.assert_allclose(one, one.T, rtol=1e-13)
    np.testing.assert_array_equal(one, two)
    assert one.mean() == pytest.approx(0.936229, abs=1e-4)


def test_sedovs_blast_has_its_radius_and_its_energy():
    initial = {"density": 1, "velocity_x": 0, "velocity_y": 0}
    initial["pressure"] = "where(x < 0.03 and y < 0.03, 0.1 / 0.03^2, 1e-12)"
    problem = SQUARE | {"initial": initial, "boundary": "reflecting", "final_time": 0.64}
    result = weno(problem, cells=48).isel(time=-1)
    assert float(result.pressure_mean.min()) > 0
    assert float(result.energy_mean.mean()) == pytest.approx(0.25, rel=0.03)
    assert float(result.density_mean.mean()) == pytest.approx(1, rel=1e-13)
    density = result.density_mean.values
    radii = result.x[density[0] > 2][-1], 2**0.5 * result.x[density.diagonal() > 2][-1]
    np.testing.assert_allclose(radii, 1.004022 * 0.8, atol=1.5 / 48)


def test_a_plane_shock_stays_plane():
    behind = {"density": 7.3756, "velocity_x": 4.8611, "velocity_y": 0, "pressure": 41.8333}
    ahead = {"density": "1.4 + 1e-3*sin(13*x + 78*y*y)", "pressure": 1}
    initial = {key: f"where(x < 5, {one}, {ahead.get(key, 0)})" for key, one in behind.items()}
    problem = SQUARE | {"domain": {"x": [0, 300], "y": [0, 10]}, "initial": initial}
    problem["boundary"] = {"left": "fixed", "bottom": "reflecting", "top": "reflecting"}
    result = weno(problem | {"final_time": 45}, cells=[300, 10], initial_data="points")
    assert np.ptp(result.density_mean.values[-1], axis=0).max() < 0.01


@pytest.mark.parametrize("method", [NODES, HSG])
@pytest.mark.parametrize("rows", [8, 2])
def test_a_room_within_walls_is_a_domain_with_reflecting_ends(method, rows):
    initial = {"density": "1 + (0.5 + 0.1*xi)*(x < 0.3)", "velocity_x": 0.2, "velocity_y": "0.3*x"}
    plain = SQUARE | {"initial": initial | {"pressure": "1 + (y < 0.05)"}, "uncertain": XI}
    plain |= {"domain": {"x": [0, 1], "y": [0, rows / 16]}, "boundary": "reflecting"}
    plain |= {"final_time": 0.4, "output_times": 0}
    walled = plain | {"domain": {"x": [-0.25, 1.5], "y": [-0.25, 0.75]}, "boundary": "outflow"}
    walled["walls"] = f"not (0 < x < 1 and 0 < y < {rows / 16})"
    truth = weno(plain, method, [16, rows], initial_data="points")
    found = weno(walled, method, 28, initial_data="points")
    for name in ("density_mean", "energy_std"):
        np.testing.assert_allclose(found[name][..., 4 : 4 + rows, 4:20], truth[name], atol=1e-8)
    first, last = found.density_mean.sum(["x", "y"])
    assert float(last) == pytest.approx(float(first), rel=1e-13)


def test_only_a_cell_with_a_jump_starts_from_its_average():
    problem = wave(1e-9) | {"uncertain": {}, "output_times": 0}
    problem["initial"]["density"] = "2 + sin(2*pi*x) + (x < 0.53)"
    result = weno(problem, cells=10)
    expected = 2 + np.sin(2 * np.pi * result.x.values) + (result.x.values < 0.53)
    expected[5] = 2.3 + (np.cos(np.pi) - np.cos(1.2 * np.pi)) / (0.2 * np.pi)
    np.testing.assert_allclose(result.density_mean[0], expected, atol=1e-7)


def test_a_bed_is_refused_with_the_reason():
    with pytest.raises(hyperuq.InputError, match="weno are not balanced with a bed"):
        weno(smooth("shallow_water") | {"model": {"name": "shallow_water", "bed": "0.01*x"}})


def test_its_error_bars_hold_and_fall_faster_than_at_second_order():
    bars = []
    for cells in (40, 80):
        result = weno(wave() | {"estimate_error": True}, cells=cells)
        bars.append(float(result.density_mean_error.mean()))
        assert 1 < bars[-1] / distances(result, "density", wave_at(result.x))[0] < 10
    assert bars[0] > 8 * bars[1]


def test_a_search_takes_it_for_smooth_flow_alone_and_says_so():
    result = solve(wave(3) | {"accuracy": 1e-4})
    settings = json.loads(result.settings)
    assert settings["scheme"]["name"] == "weno"
    assert distances(result, "density", wave_at(result.x))[0] < 1e-4 * 0.4 / np.pi
    np.testing.assert_array_equal(solve(settings).density_mean, result.density_mean)
    for problem in (
        hard_problems(0.05)["sod"] | {"accuracy": 0.05},
        wave() | {"accuracy": 1e-3, "scheme": "muscl"},
    ):
        assert json.loads(solve(problem).settings)["scheme"]["name"] == "muscl"
