"""What a user's code uses, found by following its references, wherever they lead."""

import inspect
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import Enum
from functools import cache
from numbers import Number
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from hyperuq.runtime.sources import digest, file_text, is_foundation, user_imports


def names_in(code: CodeType) -> list[str]:
    """The globals and attributes that it or a function within it names."""
    inner = (names_in(one) for one in code.co_consts if isinstance(one, CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def reached(roots: Iterable[Any]) -> list[Any]:
    """These values, and the functions, modules and constants that their code refers to."""
    found, seen = list(roots), set()
    for value in found:  # which grows
        if id(value) not in seen:
            seen.add(id(value))
            found += _referred_to(value)
    return found


def _referred_to(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        yield from value
        yield type(value)
    elif isinstance(value, type):
        for cls in value.__mro__ if issubclass(value, tuple | Enum) else [value]:
            if not is_foundation(cls.__module__):
                yield from (one for key, one in vars(cls).items() if not key.startswith("__"))
    elif inspect.isfunction(value):
        if not is_foundation(value.__module__):
            yield from _used_by(value)
    elif callable(value) and (wrapped := getattr(value, "__dict__", {}).get("__wrapped__")):
        yield wrapped  # as by numba.njit, with these options
        yield tuple(sorted(getattr(value, "targetoptions", {}).items()))


def _used_by(function: Any) -> list[Any]:
    names = names_in(function.__code__)
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    used += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is empty
            used.append(cell.cell_contents)
    for module in used:  # grows, for a.b.helper(u)
        if isinstance(module, ModuleType) and not is_foundation(module.__name__):
            members = [vars(module)[name] for name in names if name in vars(module)]
            used += [new for new in members if not any(new is old for old in used)]
    return used


@cache
def compiled_from(cls: type) -> str:
    """A hash of the code and constants in memory, which no file need still hold."""
    return digest(map(_described, reached([cls])))


def _described(value: Any) -> str:
    if inspect.isfunction(value):
        return _described(value.__code__)
    if isinstance(value, CodeType):
        return repr([value.co_code, value.co_names, *map(_described, value.co_consts)])
    if isinstance(value, tuple):
        return repr([getattr(value, "_fields", ()), *map(_described, value)])
    if isinstance(value, set | frozenset):
        return repr(sorted(map(_described, value)))
    if isinstance(value, np.ndarray) and value.dtype != object:
        return repr([value.dtype, value.shape, value.tobytes()])
    if isinstance(value, Number | np.generic | str | bytes | Enum | None):
        return repr(value)
    return str(getattr(value, "__name__", "")) if callable(value) else type(value).__name__


def user_state(plugin: ModuleType) -> str:
    """A plugin's text, that of all it uses, and their numbers, which may come from anywhere."""
    source = plugin.__plugin_source__
    own = [plugin, *dict(sorted(user_imports(source).items())).values()]
    members = [pair for module in own for pair in vars(module).items()]
    files = {str(module.__file__) for module in own}
    for value in reached(value for _, value in members):
        if inspect.isfunction(value) and not is_foundation(value.__module__):
            files.add(value.__code__.co_filename)
        elif isinstance(value, ModuleType) and not is_foundation(value.__name__):
            files.add(vars(value).get("__file__") or "")
    texts = sorted(file_text(file) for file in files - {plugin.__file__} if file.endswith(".py"))
    numbers = [
        (name, np.asarray(value).tolist() if isinstance(value, np.ndarray) else value)
        for name, value in members
        if _numeric(value)
    ]
    return "\0".join([source, *texts, repr(numbers)])


def _numeric(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_numeric, value))
    return isinstance(value, Number) or (isinstance(value, np.ndarray) and value.dtype != object)
