"""The user's own Numba code is the same with hyperuq as without, and its settings are heeded."""

import os
import subprocess
import sys
from typing import NamedTuple

import numba
import pytest
from numba import types
from numba.extending import overload_attribute, overload_method
from problems import smooth

import hyperuq
from hyperuq.jit import kernel as kernels
from hyperuq.jit.kernel import kernel
from hyperuq.jit.pack import entry

USERS_CODE = """
import collections, numba, numpy as np, re, sys

@numba.njit
def ratio(a, b):
    return max(a, 0.5) ** 3 / b + a * b + np.float64(divmod(int(a), 3)[1] ** int(b))

def plain(a):
    return a

if sys.argv[1] == "with":
    from hyperuq.jit.kernel import small_kernel
    small_kernel(lambda a: ratio(a, 2.0) + max(a, a) ** int(a))(1.0)

@numba.njit
def total(values, rows):
    result = 0.0
    for i in range(len(values)):
        result += values[i] * values[i]
    for i in range(len(values)):
        ROWS
    return max(result, 1.0) ** len(values) + ratio(result, 2.0)

total(np.ones(3), np.ones((24, 3)))
for function in (ratio, total):
    (code,) = function.inspect_llvm().values()
    print(sorted(collections.Counter(re.findall(r"= (\\w+ (?:contract|<\\d+ x)?)", code)).items()))
""".replace("ROWS", "; ".join(f"rows[{row}, i] += values[i]" for row in range(24)))


def test_the_users_functions_compile_to_the_same_instructions():
    command = [sys.executable, "-c", USERS_CODE]
    assert subprocess.check_output([*command, "with"]) == subprocess.check_output([*command, "no"])


class Pair(NamedTuple):
    first_of_pair: float
    second: float

    def size_of_pair(self):
        return -1.0

    def sum_of_pair(self):
        return -2.0


def test_overloads_on_named_tuples_are_the_users_alone():
    overload_method(types.BaseNamedTuple, "size_of_pair")(lambda pair: lambda pair: 7.0)
    overload_attribute(types.BaseNamedTuple, "sum_of_pair")(lambda pair: lambda pair: 8.0)
    pair = Pair(1.0, 2.0)
    assert numba.njit(lambda p: (p.size_of_pair(), p.sum_of_pair))(pair) == (7, 8)
    for name in ("first_of_pair", "size_of_pair"):
        overload_attribute(types.NamedUniTuple, name)(lambda pair: lambda pair: 9.0)
    assert kernel(lambda p: (p.size_of_pair(), p.first_of_pair))(pair) == (-1, 1)


def halved(x):
    return x / 2


def test_a_models_helpers_stay_plain_functions():
    @hyperuq.register_model("halving", conserved=["u"])
    class Halving(NamedTuple):
        def flux(self, u):
            return (halved(u[0]),)

        def wave_speed(self, u):
            return 1.0

        def admissible(self, u):
            return True

    assert numba.njit(lambda model: model.flux((1.0,)))(Halving()) == (0.5,)
    assert kernel(lambda model: model.flux((3.0,)))(Halving()) == (1.5,)
    with pytest.raises(numba.TypingError, match="Untyped global name 'halved'"):
        numba.njit(lambda x: halved(x))(1.0)


@pytest.mark.parametrize(
    ("name", "value"),
    [("OPT", 1), ("BOUNDSCHECK", 1), ("LOOP_VECTORIZE", 0), ("CPU_NAME", "generic")],
)
def test_a_setting_that_changes_the_code_has_its_own_cache(name, value, tmp_path, monkeypatch):
    monkeypatch.setenv("HYPERUQ_CACHE", str(tmp_path))
    usual = kernel(entry)._folder(())
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 77)
    assert kernel(entry)._folder(()) == usual
    monkeypatch.setattr(numba.config, name, value)
    assert kernel(entry)._folder(()) is None
    monkeypatch.setattr(kernels, "_first_settings", kernels.code_settings)  # as in a new process
    assert kernel(entry)._folder(()) not in (usual, None)


def test_the_cache_goes_where_numbas_does(tmp_path, monkeypatch):
    monkeypatch.delenv("HYPERUQ_CACHE", raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "InTreeCacheLocator")
    assert kernel(entry)(3, 1) == 7
    assert any((tmp_path / "hyperuq").rglob("*.nbc"))


@pytest.mark.filterwarnings("ignore:Environment variable")
def test_settings_that_cannot_work_are_named(tmp_path, monkeypatch):
    (tmp_path / "problem.yaml").write_text("model: burgers")
    command = [sys.executable, "-m", "hyperuq", "run", "problem.yaml"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 2 and run.stderr.startswith("error: NUMBA_DISABLE_JIT is set")
    monkeypatch.setenv("NUMBA_NUM_THREADS", "many")
    with pytest.raises(hyperuq.InputError, match="NUMBA_NUM_THREADS"):
        hyperuq.solve(smooth("burgers"))
