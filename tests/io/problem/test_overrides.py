"""Overriding a Problem, or a dataset, is overriding the file that it came from."""

import json
import pickle

import pytest
from problems import XI, riemann, solve
from studies import load_study

import hyperuq
from hyperuq import load_problem

DAM = riemann("shallow_water", (2, 0), (1, 0), 0.01, 0.1) | {"scheme": {"cells": 8}}
SHOCK = riemann("burgers", [1], [0], 0.01, 0.1) | {"scheme": {"cells": 8}}
CHANGES = [
    (SHOCK, {"method.order": 8}),
    (SHOCK, {"method.name": "collocation"}),
    (SHOCK | {"method": "collocation"}, {"method.elements": 5}),
    (SHOCK | {"method": "exact"}, {"uncertain.b": "uniform"}),
    (SHOCK | {"method": {"order": 2, "nodes": 7}}, {"method.order": 3}),
    (SHOCK | {"method": "multilevel_monte_carlo"}, {"scheme.cells": 800}),
    (SHOCK, {"uncertain": XI | dict.fromkeys("abcdefgh", "uniform")}),
    (SHOCK, {"boundary.left": {"u": 1}}),
    (SHOCK | {"boundary": "periodic"}, {"domain": {"x": [0, 1], "y": [0, 1]}}),
    (SHOCK | {"uncertain": {"xi": "uniform"}}, {"uncertain.xi.low": 0}),
    (DAM, {"model.bed": "0.1*x"}),
    (DAM, {"model.name": "burgers", "initial": {"u": "xi"}}),
]


def file_of(folder, problem):
    (folder / "p.yaml").write_text(json.dumps(problem))
    return folder / "p.yaml"


@pytest.mark.parametrize(("given", "changes"), [*CHANGES, (SHOCK, {"accuracy": 0.1})])
def test_defaults_are_chosen_again(tmp_path, given, changes):
    file = file_of(tmp_path, given)
    problem, expected = load_problem(file), load_problem(file, changes)
    chained = load_problem(problem, {"final_time": 5})
    for source in (problem, pickle.loads(pickle.dumps(chained))):
        found = load_problem(source, changes | {"final_time": 0.01})
        assert found.model_dump() == expected.model_dump() and found == expected


@pytest.mark.parametrize(("given", "changes"), CHANGES)
def test_a_stored_value_that_equals_its_default_is_chosen_again(tmp_path, given, changes):
    dataset = solve(SHOCK, "exact")
    dataset.attrs["settings"] = load_problem(given).model_dump_json()
    hyperuq.save_result(dataset, tmp_path / "a.nc")
    for some in (changes, {"final_time": 1}):
        found = load_problem(tmp_path / "a.nc", some)
        assert found.model_dump() == load_problem(given, some).model_dump()


def test_a_problem_keeps_its_rows_until_another_file_or_column_is_named(tmp_path):
    (tmp_path / "f.csv").write_text("0,1,5\n1,2,6\n")
    (tmp_path / "g.csv").write_text("0,3,0\n1,4,0\n")
    table = {"data": {"f": {"file": "f.csv", "columns": [1, 2]}}, "initial": {"u": "f(x) + xi"}}
    problem = pickle.loads(pickle.dumps(load_problem(file_of(tmp_path, SHOCK | table))))
    assert load_problem(problem, {"data.f.columns": [1, 3]}).data["f"].values == (5, 6)
    assert load_problem(problem, {"data.f.file": "g.csv"}).data["f"].values == (3, 4)
    (tmp_path / "f.csv").unlink()
    assert load_problem(problem, {"final_time": 1}).data == problem.data


def test_a_problem_follows_its_copy_and_not_the_dict_that_it_came_from():
    given = SHOCK | {"scheme": {"cells": 8}}
    problem = load_problem(given).model_copy(update={"final_time": 2})
    given["scheme"]["cells"] = 9
    again = load_problem(problem, {"method.order": 1})
    assert (again.final_time, again.scheme.cells) == (2, 8)


def test_the_set_of_a_sweep_chooses_defaults_again(tmp_path):
    config = {"cases": {"a": DAM}, "sweeps": {"a": {"set": {"model.bed": "0.1*x"}}}}
    study = load_study([file_of(tmp_path, config)], {"results": str(tmp_path)})
    assert study.sweeps["a"].methods[0].settings["scheme"]["name"] == "muscl"


def test_the_nodes_that_a_search_chose_follow_a_new_order(tmp_path):
    dataset, chosen = solve(SHOCK, "exact"), {"accuracy": 0.1, "method": {"order": 2, "nodes": 4}}
    dataset.attrs["settings"] = load_problem(SHOCK | chosen).model_dump_json()
    hyperuq.save_result(dataset, tmp_path / "a.nc")
    assert load_problem(tmp_path / "a.nc", {"method.order": 8}).method.nodes == 18
