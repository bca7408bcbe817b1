"""One run in several jobs. Each chunk stores the solutions for a share of the points.

The run itself then takes them in place of solving. So it gives all that a single job gives, to
the last digit, and it solves whatever it does not find.
"""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

import numpy as np

from hyperuq.compiled.kernel import CompileError
from hyperuq.compiled.rows import Array
from hyperuq.errors import BreakdownError, InputError
from hyperuq.methods.sampling.divisible import Divisible
from hyperuq.problem.description import Problem
from hyperuq.runtime.atomic import replacing
from hyperuq.runtime.clock import cpu_seconds
from hyperuq.runtime.workers import Workers


def solve_chunk(problem: Problem, chunk: Mapping[str, Any], output: str, threads: int) -> None:
    """A file for each batch, named by its points, its number, its steps and its CPU time."""
    method = problem.method
    assert isinstance(method, Divisible)
    with (
        closing(Workers(threads)) as workers,
        replacing(Path(output)) as temporary,
        ZipFile(temporary, "w", ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        task = replace(problem.task(), workers=workers)
        own = list(islice(method.batches_of_points(task), chunk["index"], None, chunk["count"]))

        def solve(numbers: range) -> tuple[str, Array]:
            points, start = own[numbers[0]], cpu_seconds()
            values, steps = method.solve_points(task, points)
            return f"{_key(points)}_{numbers[0]}_{steps}_{cpu_seconds() - start}", values

        try:
            task = task.with_least_speed()
            singly = (range(i, i + 1) for i in range(len(own)))
            for name, values in workers.in_order(solve, singly, len(own)):
                with archive.open(name, "w", force_zip64=True) as file:
                    np.save(file, values)
        except (BreakdownError, InputError, CompileError) as error:
            print(f"stopped, which the merge will report: {error}")
        print(f"solved {len(archive.namelist())} of {len(own)} batches")


class Solved:
    """What chunks have stored. Each batch is handed out once, and so never to a later run that
    has the same points on another grid, as an error estimate may."""

    def __init__(self, paths: Sequence[str]) -> None:
        self.places: dict[str, list[tuple[str, str]]] = {}
        self.seconds: list[float] = []  # of each batch that was taken
        for path in paths:
            try:
                with ZipFile(path) as archive:
                    for name in archive.namelist():
                        self.places.setdefault(name.split("_")[0], []).append((path, name))
            except BadZipFile:
                raise InputError(f"{path} is damaged; delete it and run again") from None

    def __call__(self, points: Array) -> tuple[Array, int] | None:
        try:
            path, name = self.places[_key(points)].pop()
        except LookupError:
            return None
        _, _, steps, seconds = name.split("_")
        self.seconds.append(float(seconds))
        with ZipFile(path) as archive, archive.open(name) as file:
            return np.lib.format.read_array(file), int(steps)


def _key(points: Array) -> str:
    return hashlib.sha256(repr(points.shape).encode() + points.tobytes()).hexdigest()[:32]
