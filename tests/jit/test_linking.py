"""Kernels are optimised once, and whatever else Numba compiles on the way still works."""

import gc
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from hyperuq.jit import linking
from hyperuq.jit.inlining import inline
from hyperuq.jit.kernel import CompileError, code_settings, kernel, small_kernel
from hyperuq.jit.rows import transpose


def test_nested_functions_end_up_in_one_vectorised_loop():
    @inline
    def square(x):
        return x * x

    @inline
    def fill(values, shift=1.0):
        for i in range(len(values)):
            values[i] = square(values[i]) + shift

    values, run = np.arange(40.0), kernel(lambda values: fill(values, shift=2.0))
    run(values)
    np.testing.assert_array_equal(values, np.arange(40.0) ** 2 + 2)
    (code,) = run.versions[()].inspect_llvm().values()
    assert " x double>" in code
    assert not [line for line in code.splitlines() if "call" in line and "6square" in line]


def test_only_long_loops_over_arrays_are_left_as_calls(monkeypatch):
    monkeypatch.setattr(linking, "_LONG", 0)

    @inline
    def eighth_power(x):
        for _ in range(3):
            x *= x
        return x

    @inline
    def power_at(values, i):
        return eighth_power(values[i])

    @inline
    def fill(values, stride):
        for i in range(len(values)):
            values[i * stride] = power_at(values, i * stride)

    values, run = np.arange(40.0), kernel(lambda values: fill(values, 1))
    run(values)
    np.testing.assert_array_equal(values, np.arange(40.0) ** 8)
    (code,) = run.versions[()].inspect_llvm().values()
    calls = "".join(line for line in code.splitlines() if " call " in line)
    assert "4fill" in calls
    assert "8power_at" not in calls
    assert "12eighth_power" not in calls
    assert " x double>" in code


def test_a_small_kernel_leaves_its_callees_fast_for_others():
    @inline
    def copy(source, target):
        for i in range(len(source)):
            target[i] = source[i] + 1

    for kind, vectorised in ((small_kernel, False), (kernel, True)):
        run = kind(lambda source, target: copy(source, target))
        run(np.zeros(3), np.zeros(3))
        (code,) = run.versions[()].inspect_llvm().values()
        assert (" x double>" in code) == vectorised


def test_a_function_can_print(capsys):
    @inline
    def show(x):
        print("value", x)

    kernel(lambda x: show(x))(1.5)
    assert capsys.readouterr().out == "value 1.5\n"


def test_what_a_user_compiles_can_still_be_called_from_python():
    larger = numba.njit(lambda x: max(x, 2.0))
    twice = numba.vectorize(lambda x: 2 * x)
    assert kernel(lambda x: twice(larger(x)))(1.0) == 4
    assert larger(3.0) == 3
    assert twice(np.array([1.0, 2.0])).tolist() == [2, 4]
    assert numba.njit(lambda x: larger(x) + 1)(0.0) == 3


def test_a_failure_leaves_the_collector_on():
    with pytest.raises(CompileError):
        kernel(lambda x: x.nothing)(1.0)
    assert gc.isenabled()


@pytest.mark.parametrize("count", [0, 1, 7, 8, 13])
def test_a_masked_loop_ends_where_it_should(count):
    @inline
    def fill(values):
        linking.mask_remainders()
        for i in range(len(values)):
            values[i] = 1 / (values[i] + 1)

    values, run = np.arange(20.0), kernel(lambda values: fill(values))
    run(values[:count])
    assert values.tolist() == [*(1 / (i + 1) for i in range(count)), *range(count, 20)]
    (code,) = run.versions[()].inspect_llvm().values()
    assert ("llvm.masked.store" in code) == ("+avx512f" in code_settings())


def test_a_square_is_transposed_and_nothing_else_is_touched():
    source, target = np.arange(88.0).reshape(8, 11), np.zeros((8, 9))
    kernel(lambda a, b: transpose(a[0], 11, b[0], 9))(source, target)
    np.testing.assert_array_equal(target, np.pad(source[:, :8].T, [(0, 0), (0, 1)]))


RUN_WITH_A_FAULT = """
import hyperuq
from hyperuq.jit import linking

def fail(*arguments):
    raise AttributeError("Numba has changed")

linking._Library.{part} = fail
problem = hyperuq.load_problem({problem!r})
print(float(hyperuq.solve(problem).u_mean.mean()))
"""


@pytest.mark.parametrize("part", ["add_ir_module", "_link_callees"])
def test_a_fault_in_linking_does_not_stop_a_run(part, tmp_path):
    problem = {"model": "burgers", "domain": [0, 1], "final_time": 0.1, "boundary": "periodic"}
    problem |= {"initial": {"u": "2 + sin(2*pi*x)"}, "method": "collocation"}
    program = RUN_WITH_A_FAULT.format(part=part, problem=problem)
    environment = os.environ | {"HYPERUQ_CACHE": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment)
    assert float(printed) == pytest.approx(2, abs=1e-13)


def test_a_kernel_that_only_the_usual_linking_can_compile_still_runs(monkeypatch):
    linking.check_linking()
    monkeypatch.setattr(linking, "_forbid_inlining_if_long", None)
    assert kernel(lambda x: x + 1)(1.0) == 2
