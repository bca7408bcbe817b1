"""Every design, statistic and estimate, on functions that have no grid."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from hyperuq.jit.workers import Workers
from hyperuq.registry import METHODS
from hyperuq.uq.errors.estimate import estimate_error
from hyperuq.uq.errors.resolution_check import ResolutionCheck
from hyperuq.uq.errors.search import Fixed, Run, search
from hyperuq.uq.inputs.joint import Joint, read_distribution
from hyperuq.uq.method import Task
from hyperuq.uq.simulator import Levels, Refinable, Simulator


def uniform(low, high, *names):
    one = read_distribution({"distribution": "uniform", "low": low, "high": high})
    return Joint(dict.fromkeys(names, one))


def ishigami(a, b, c):
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


class Ishigami(Simulator):
    fields = ("f",)

    def run(self, points):
        return ishigami(*points).reshape(1, -1, 1, 1), 0


ISHIGAMI = Ishigami(joint=uniform(-np.pi, np.pi, "a", "b", "c"))
OF_A, OF_B, OF_BOTH = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
VARIANCE = OF_A + OF_B + OF_BOTH


def solved(task, name, **options):
    method = METHODS[name].read({"name": name, **options}).with_defaults(task)
    method.check(task)
    return method, method.solve(task)


@pytest.mark.parametrize(
    ("name", "options", "tolerance"),
    [
        ("collocation", {"nodes": 16}, 1e-8),
        ("collocation", {"nodes": 6, "elements": 4}, 1e-5),
        ("monte_carlo", {"samples": 200_000}, 3e-2),
        ("quasi_monte_carlo", {"samples": 2**16}, 2e-3),
    ],
)
def test_the_statistics_of_ishigamis_function(name, options, tolerance):
    task = Task(ISHIGAMI, (0.1, 0.5), name != "monte_carlo", {"f": (3.5, 8.0)})
    found = solved(task, name, **options)[1]
    assert found.mean.item() == pytest.approx(3.5, abs=tolerance)
    assert found.std.item() == pytest.approx(VARIANCE**0.5, abs=tolerance)
    many = ishigami(*np.random.default_rng(5).uniform(-np.pi, np.pi, (3, 10**6)))
    np.testing.assert_allclose(found.quantile.ravel(), np.quantile(many, [0.1, 0.5]), atol=0.08)
    np.testing.assert_allclose(found.exceedance["f"].ravel(), [0.5, np.mean(many > 8)], atol=5e-3)
    if task.sobol:
        first, total = np.array([[OF_A, OF_B, 0], [OF_A + OF_BOTH, OF_B, OF_BOTH]]) / VARIANCE
        np.testing.assert_allclose(found.sobol_first.ravel(), first, atol=tolerance)
        np.testing.assert_allclose(found.sobol_total.ravel(), total, atol=tolerance)


def test_the_estimate_of_too_few_nodes_is_their_error():
    method, found = solved(Task(ISHIGAMI), "collocation", nodes=4)
    errors = estimate_error(
        Task(ISHIGAMI), method, found, 64, 10**4, ResolutionCheck(ISHIGAMI, False)
    ).errors[0]
    true = np.abs([found.mean.item() / 3.5 - 1, found.std.item() / VARIANCE**0.5 - 1])
    assert true.min() > 0.01 and not errors[:, 0].any()
    np.testing.assert_allclose(errors[:, 1], true, rtol=1e-3)


def test_threads_do_not_change_the_numbers():
    tasks = (
        Task(ISHIGAMI, (0.3,), True, {"f": (1.0,)}).using(workers=Workers(count))
        for count in (1, 3)
    )
    one, three = (solved(task, "quasi_monte_carlo", samples=40_000)[1] for task in tasks)
    np.testing.assert_equal(vars(one), vars(three))


@dataclass(frozen=True, kw_only=True)
class Decay(Refinable):
    """y' = -rate y from y = 1, in so many of Euler's steps."""

    steps: int
    fields = ("y",)

    @property
    def levels(self):
        return Levels(self.steps, 0, (1.0, 1.0), first=8, coarsest=4)

    def at(self, resolution):
        return replace(self, steps=int(resolution))

    def cost(self):
        return self.steps

    def run(self, points):
        self.workers.count(points.size * self.steps)
        return ((1 - points / self.steps) ** self.steps)[..., None, None], self.steps


DECAY = Task(Decay(joint=uniform(0, 2, "rate"), steps=64))
LOOK = ResolutionCheck(DECAY.simulator, False)
MEAN = (1 - np.exp(-2)) / 2
EXACT = np.array([MEAN, np.sqrt((1 - np.exp(-4)) / 4 - MEAN**2)])


def true_errors(solution):
    return np.abs(np.ravel([solution.mean, solution.std]) / EXACT - 1)


def test_the_estimate_finds_the_error_of_the_steps():
    method, found = solved(DECAY, "collocation", nodes=8)
    errors = estimate_error(DECAY, method, found, 512, 10**4, LOOK).errors[0]
    np.testing.assert_allclose(errors[:, 0], true_errors(found), rtol=0.15)
    assert errors[:, 1].max() < 1e-9


def test_levels_give_the_mean_of_the_finest_with_few_of_its_runs():
    found = solved(DECAY, "multilevel_monte_carlo", tolerance=1e-3)[1]
    finest = 64 / 130 * (1 - (1 - 2 / 64) ** 65)
    assert abs(found.mean.item() - finest) < 3 * found.stderr.item() < 3.1e-3
    coarse, *_, fine = found.attributes["level_samples"]
    assert fine < coarse / 100


@pytest.mark.parametrize("accuracy", [1e-2, 1e-3])
def test_the_search_reaches_an_accuracy(accuracy):
    def run(task, method):
        task = task.using(workers=(workers := Workers()))
        found = method.solve(task)
        estimate = estimate_error(task, method, found, workers.cell_updates, 0, LOOK)
        return Run(task, method, found, 0.0, workers.cell_updates, estimate)

    method = METHODS["collocation"](name="collocation")
    task = replace(DECAY, accuracy=accuracy, with_errors=True)
    *_, (best, is_last) = search(task, method, Fixed({}), LOOK, run, lambda *_: False)
    assert is_last and not best.solution.warnings
    assert accuracy / 10 < true_errors(best.solution).max() < accuracy


class Formula(Simulator):
    fields = ("f",)

    def run(self, points):
        return np.exp(0.3 * points.sum(axis=0) / len(points) ** 0.5).reshape(1, -1, 1, 1), 0


def normal(count):
    return Formula(joint=Joint(dict.fromkeys(map(str, range(count)), read_distribution("normal"))))


LOGNORMAL = np.exp(0.045) * np.array([1, np.sqrt(np.exp(0.09) - 1)])


def test_the_nested_rule_converges_fast_and_knows_its_error():
    errors = []
    for nodes in (5, 9, 21):
        found = solved(
            Task(normal(1), with_errors=True), "collocation", nodes=nodes, rule="nested"
        )[1]
        errors.append(abs(found.std.item() - LOGNORMAL[1]))
        assert errors[-1] < 2 * found.own_errors["f", "std"].item() < 0.02
    assert errors[0] < 1e-3 and errors[2] < 1e-5


def test_regression_pays_for_many_smooth_inputs_and_its_error_estimates_hold():
    task, errors = Task(normal(8), with_errors=True), {}
    for regression in (False, True):
        options = {"samples": 256, "replicates": 8, "regression": regression}
        runs = [solved(task, "quasi_monte_carlo", seed=seed, **options)[1] for seed in range(20)]
        true = np.abs([[one.mean.item(), one.std.item()] for one in runs] - LOGNORMAL)
        stated = [[one.own_errors["f", key].item() for key in ("mean", "std")] for one in runs]
        assert np.mean(true < 2 * np.array(stated)) >= 0.9 and np.median(stated / true) < 4
        errors[regression] = np.sqrt(np.mean(true**2, axis=0))
    assert (errors[True] < errors[False] / 4).all()
