"""Calls of a user's functions, whose exceptions become messages that name the user's line."""

import traceback
from collections.abc import Callable
from typing import Any

from hyperuq.errors import BreakdownError, InputError, unknown
from hyperuq.jit.kernel import CompileError


def call(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Call a user's function, and turn its exception into an InputError that names the line."""
    try:
        return function(*arguments, **keywords)
    except (InputError, BreakdownError, CompileError):
        raise
    except Exception as error:
        raise InputError(
            f"{describe(error, place_of(function))} (in {function.__name__})"
        ) from error


def describe(error: BaseException, fallback: str) -> str:
    """Return a message for an exception, with the line of the user's file that raised it.

    `fallback` is the location to give if the traceback has no line in that location's file.
    """
    frames = traceback.extract_tb(error.__traceback__)
    user_frames = [frame for frame in frames if fallback.startswith(frame.filename)]
    place = (
        f"{user_frames[-1].filename}, line {user_frames[-1].lineno}" if user_frames else fallback
    )
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    if isinstance(error, AttributeError) and hasattr(error.obj, "_fields"):
        cause = unknown("parameter", error.name, error.obj._fields)  # type: ignore[attr-defined]
    return f"{place}: {cause}"


def place_of(function: Callable[..., Any]) -> str:
    return f"{function.__code__.co_filename}, line {function.__code__.co_firstlineno}"
