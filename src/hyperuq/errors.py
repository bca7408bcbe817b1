"""The exceptions that hyperuq raises, and the formatting that its messages share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

STATISTIC_NAMES = ("mean", "standard deviation")


class InputError(ValueError):
    """The problem, config or file is wrong. Commands exit with status 2."""


class NotApplicableError(InputError):
    """The model, scheme and method are each valid, but do not work together."""


class BreakdownError(RuntimeError):
    """The method cannot continue on this problem. Commands exit with status 1."""

    def __init__(self, message: str, step: int | None = None) -> None:
        super().__init__(message)
        self.step = step


@contextmanager
def within(place: str) -> Iterator[None]:
    """Prefix the message of any InputError from the block with a file name or config key."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Return the message that a name is unknown, suggesting the closest known one."""
    names = {str(candidate).lower(): candidate for candidate in known}
    nearest = get_close_matches(str(name).lower(), names, n=1)
    components = [key for axis in "xy" if (key := f"{name}_{axis}".lower()) in names]
    meant = " or ".join(repr(names[key]) for key in components or nearest)
    hint = f"did you mean {meant}? " if meant else ""
    choices = ", ".join(sorted(names.values())) or "none"
    return f"unknown {kind} {str(name)[:60]!r}; {hint}(known: {choices})"


def percent(share: float) -> str:
    """Format a fraction as a percentage: whole from 10 %, and to two digits below that."""
    return f"{100 * share:.0f} %" if share >= 0.0995 else f"{100 * share:.2g} %"


def duration(seconds: float) -> str:
    """Format a duration in a suitable unit, to at most two digits, and never as 0."""
    units = (("days", 86400), ("h", 3600), ("min", 60), ("s", 1))
    unit, size = next((pair for pair in units if seconds >= 2 * pair[1]), units[-1])
    return f"{max(float(f'{seconds / size:.2g}'), 1):,.0f} {unit}"


def listed(names: Any, values: Any) -> str:
    """Format values as "x = 1, y = 2", with enough digits for map coordinates in metres."""
    pairs = zip(names, values, strict=True)
    return ", ".join(f"{name} = {one:.{8 if 1e5 <= abs(one) < 1e8 else 6}g}" for name, one in pairs)


def all_of(*notes: str) -> str:
    """Join warnings into one sentence, whose subject is the file's name that will precede it."""
    return "; and it ".join(filter(None, notes))
