"""The installed versions of what the numbers depend on."""

import json
import platform
from functools import cache
from importlib.metadata import version

_NUMERICAL = ("llvmlite", "numba", "numpy", "scipy")


@cache
def versions_of(*more_packages: str) -> str:
    packages = {name: version(name) for name in (*_NUMERICAL, *more_packages)}
    return json.dumps({"python": platform.python_version(), **packages})
