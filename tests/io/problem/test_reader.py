import contextlib

import numpy as np
import pytest
from commands import hyperuq_command
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import ROOT

import hyperuq
from hyperuq.io.problem.formulas import Formula
from hyperuq.io.problem.reading import parse_yaml

CLEAN = """\
# Stoßrohr
model: {name: euler, gamma: 1.4}
domain: [0, 1]
final_time: 0.001
uncertain:
  xi: {distribution: uniform, low: -1, high: 1}
initial:
  density: 1 + 0.1 * xi * x**2
  velocity: 0
  pressure: 1
scheme: {name: lax_friedrichs, cells: 50}
method: {name: ipm, order: 2}
"""
BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("reader") / "problem.yaml"

    def from_bytes(content):
        path.write_bytes(content)
        return hyperuq.load_problem(path)

    return from_bytes


@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sets(
        st.sampled_from(
            [
                ("ipm", "IPMM"),
                ("euler", "Euler"),
                ("final_time", "Final_Time"),
                ("lax_friedrichs", "Lax-Friedrichs"),
                ("pressure", "Pressure"),
                ("0.001", "1e-3"),
                ("50", "050"),
                ("order: 2", "order: 2.0"),
                ("1.4", "'1.4'"),
                ("**", "^"),
            ]
        )
    ),
)
@settings(max_examples=40)
def test_a_file_as_people_write_it_gives_the_clean_result(load, encoding, newline, spellings):
    text = CLEAN
    for clean, written in sorted(spellings):
        text = text.replace(clean, written)
    result = hyperuq.solve(load(text.replace("\n", newline).encode(encoding)))
    assert result.drop_attrs().identical(hyperuq.solve(load(CLEAN.encode())).drop_attrs())


@pytest.mark.parametrize(
    ("clean", "wrong", "message"),
    [
        ("0.001", "0,001", "final_time: '0,001' is not a number; write decimals with a point"),
        ("1.4", "1,4", "model: gamma: write decimals with a point"),
        ("  velocity", "\tvelocity", "(velocity: 0): indented with a tab"),
        (
            "  velocity: 0",
            "  velocity: 0\n  velocity: 1",
            "initial.velocity: duplicate key",
        ),
        ("final_time", "finaltime", "did you mean 'final_time'"),
        ("order", "ordr", "method: unknown key 'ordr'; did you mean 'order'"),
        ("ipm", "hgs", "method: unknown method 'hgs'"),
        ("0.001", ".nan", "final_time: should be a finite number"),
        ("pressure: 1", "pressure: NaN", "initial.pressure: should be a finite number"),
        ("xi * x", "xj * x", "initial.density: unknown name 'xj'"),
        ("order: 2", "order: 5, nodes: 3", "nodes must be at least order + 1"),
        ("order: 2", "order: 2.5", "method.order"),
        ("low: -1", "low: 2", "uncertain.xi: low (2) must be below high (1)"),
        ("pressure: 1", "pressure: x - 0.5", "pressure = -0.49 at x = 0.01, xi = "),
        ("pressure: 1", "pressure: 0.99 + xi + 0*x\n#", None),
        ("  pressure: 1\n", "", "the field pressure or energy is missing"),
        ("pressure: 1", "pressure: __import__('os').getpid()", "not allowed in a formula"),
        ("pressure: 1", "pressure: x.real", "not allowed in a formula"),
        ("pressure: 1", "pressure: 9**9**9**9", "not all finite"),
        ("pressure: 1", "pressure: " + "1+" * 1500 + "1", "longer than the limit"),
        ("pressure: 1", "pressure: !!python/name:os.getpid ''", "cannot read the formula"),
        ("cells: 50", "cells: 1e12", "scheme.cells"),
        ("order: 2", "order: 1000", "method.order"),
        ("order: 2", "nodes: 1e6", "method.nodes"),
        ("ipm, order: 2", "monte_carlo, samples: 1e15", "method.samples"),
        ("50}\nmethod: {", "5e6}\nmethod: {nodes: 500, ", "GB of memory"),
        ("0.001", "1e12", "steps away"),
        ("[0, 1]", "[" * 5000, "nested deeper"),
        ("# Stoßrohr\n", BOMB, "aliases included"),
        (CLEAN, "", "is empty"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_wrong_file_gets_one_plain_message(tmp_path, capsys, clean, wrong, message):
    path, text = tmp_path / "wrong.yaml", CLEAN.replace(clean, wrong)
    if message is None:  # only the outermost of many nodes is not admissible
        text, message = text.replace("order: 2", "nodes: 40"), "pressure = -0.008"
    path.write_text(text, encoding="utf-8")
    assert hyperuq_command("run", path, "-o", tmp_path / "out.nc") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"error: {path}") and message in line
    assert list(tmp_path.iterdir()) == [path]


@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 12),
    st.text("{}[]:,&*!|>'\"%@`#-?\t\n .0eéx\0", max_size=6),
)
@settings(max_examples=600)
def test_damaged_text_is_read_or_refused(load, start, length, insert):
    with contextlib.suppress(hyperuq.InputError):
        problem = load((CLEAN[:start] + insert + CLEAN[start + length :]).encode())
        assert (
            hyperuq.load_problem(problem.model_dump(mode="json")).model_dump()
            == problem.model_dump()
        )


@given(
    st.sampled_from(
        [
            *hyperuq.Problem.model_fields,
            "model.name",
            "model.gamma",
            "uncertain.xi",
            "initial.density",
        ]
        + [f"method.{key}" for key in ("name", "order", "nodes", "elements", "filter")]
        + ["uncertain.xi.distribution", "uncertain.xi.low", "scheme.cells", "scheme.cfl"]
    ),
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
        lambda inner: (
            st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=4), inner, max_size=2)
        ),
        max_leaves=3,
    ),
)
@settings(max_examples=600)
def test_any_value_for_any_key_is_read_or_refused(key, value):
    with contextlib.suppress(hyperuq.InputError):
        assert hyperuq.load_problem(ROOT / "examples/sod.yaml", {key: value}).final_time > 0


def test_keys_and_dates_stay_as_typed_and_a_merge_yields_to_own_keys():
    text = "a: &a {007: 010, true: 2020-01-02, n: no, c: 1:30}\nb: &b {<<: *a, n: 1}\nc: {<<: *b}"
    own = {"007": 10, "true": "2020-01-02", "n": "no", "c": "1:30"}
    assert parse_yaml(text, "") == {"a": own, "b": own | {"n": 1}, "c": own | {"n": 1}}
    with pytest.raises(hyperuq.InputError, match="not defined above"):
        parse_yaml("a: &a 1\nb: &a [*a]", "")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2^3^2", lambda x: 512 - x**2),
        (
            "where(0.2 < x <= 0.6, 010, Sin(PI*x))",
            lambda x: np.where((x > 0.2) & (x <= 0.6), 10, np.sin(np.pi * x)),
        ),
        (
            "(x < 0.3 or not x < 0.7) * maximum(x, 0.5)",
            lambda x: ((x < 0.3) | (x >= 0.7)) * np.maximum(x, 0.5),
        ),
    ],
)
def test_formulas(text, expected):
    x = np.linspace(0, 1, 13)
    np.testing.assert_allclose(Formula(text, ["x"])({"x": x}), expected(x))
