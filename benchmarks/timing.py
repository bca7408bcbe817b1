"""Timings that can be divided by each other."""

import math
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np


def timed(
    action: Callable[[], Any], clock: Callable[[], float] = time.process_time
) -> Callable[[], float]:
    def measure() -> float:
        start = clock()
        action()
        return clock() - start

    return measure


def in_turns(*measurements: Callable[[], float], rounds: int = 7) -> np.ndarray:
    """The median of each. Taking turns lets all of them see the same load on the machine."""
    return np.median([[measure() for measure in measurements] for _ in range(rounds)], axis=0)


def report(name: str, value: float, target: str, detail: str) -> None:
    relation, bound = target.split()
    met = value >= float(bound) if relation == ">=" else value <= float(bound)
    print(
        f"| {name} | {value:.3g} | {target} | {'met' if met else 'MISSED'} | {detail} |", flush=True
    )


# Its settings, a run, and the error of what that returns.
Candidate = tuple[Any, Callable[[], Any], Callable[[Any], float]]


def quickest(families: Iterable[Iterable[Candidate]], error: float) -> Candidate:
    """Of the first candidates that reach the error. Each family is in the order of its cost."""
    best, least = None, math.inf
    for family in families:
        for candidate in family:
            start = time.process_time()
            result = candidate[1]()
            seconds, found = time.process_time() - start, candidate[2](result)
            if found <= error and seconds < least:
                best, least = candidate, seconds
            if found <= error or seconds > 1.5 * least or not math.isfinite(found):
                break
    if best is None:
        raise RuntimeError("no choice reaches the error")
    return best


def race(name: str, ours: Candidate, theirs: Candidate, target: str, rounds: int = 5) -> None:
    fast, slow = in_turns(timed(ours[1]), timed(theirs[1]), rounds=rounds)
    detail = f"{fast:.3g} s with {ours[0]} against {slow:.3g} s with {theirs[0]}"
    report(name, slow / fast, target, detail)
