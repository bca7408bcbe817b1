"""Finding the runs of a Snakemake job from its wildcards, whether or not a sweep lists them.

- A sweep runs methods over polynomial orders and grids on one test case.
- A series is the runs of one of those methods, each of which writes one dataset.
- A part names a run's options: an order (K3), a range of samples (0+25000), or "" for neither.
- A batch is the whole runs that one job computes.
- A chunk is a share of the nodes or samples of one large run, solved by a job of its own.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from hyperuq.errors import InputError, unknown, within
from hyperuq.study.jobs.runs import Cells, cells_of, format_cells
from hyperuq.study.planning.sections import Arguments, label_of
from hyperuq.study.planning.series import Plain, Series
from hyperuq.study.planning.studies import Studies
from hyperuq.study.planning.sweep import Sweep

_DISK_MEGABYTES = 1000


@dataclass(frozen=True)
class Batch:
    """The runs of one solver job: one method on some grids, at some orders or sample ranges."""

    series: Series
    grids: tuple[Cells, ...]
    parts: tuple[str, ...]  # keys of `series.parts`, such as K3
    samples: Series | None = None  # the Monte Carlo chunks, if the job only merges them

    def jobs(self) -> list[Plain]:
        """Return the settings and provenance hash of each run, in the order of the outputs."""
        merges = {"merges": True} if self.samples else {}
        return [self.series.job(part) | merges for part in self.parts for _ in self.grids]

    @property
    def chunks(self) -> list[str]:
        """The files of the chunks that this job reads, which other jobs write."""
        if self.samples:
            return [self.samples.path(n, part) for part in self.samples.parts for n in self.grids]
        chunks = (chunk for part in self.parts for chunk in self.series.chunks(part).items())
        return [self.series.chunk_path(name) for name, (n, _, _) in chunks if n in self.grids]

    @property
    def seconds(self) -> int:
        """A generous estimate of the run time, which grows as cells times time steps."""
        # The cost grows as nx^2 in 1-D and nx^2 ny in 2-D. `minutes` is for the finest grid.
        power = 3 if isinstance(self.series.settings["domain"], dict) else 2
        costs = {n: n**power if isinstance(n, int) else n[0] ** 2 * n[1] for n in self.series.grids}
        relative_cost = sum(costs[n] for n in self.grids) / (max(costs.values()) or 1) or 1
        return (
            0
            if self.samples
            else math.ceil(60 * self.series.minutes * relative_cost * len(self.parts))
        )

    @property
    def threads(self) -> int:
        return 1 if self.samples else self.series.threads

    @property
    def group(self) -> str | None:
        """The Snakemake group, by which short jobs are submitted to a cluster together."""
        return "short" if self.seconds < 60 and self.threads == 1 and not self.chunks else None

    @property
    def resources(self) -> dict[str, int]:
        """The job's Snakemake resources. `runtime` is in minutes, with a safety margin."""
        sizes = {"mem_mb": self.series.megabytes, "disk_mb": _DISK_MEGABYTES}
        return sizes | {"runtime": 10 + 3 * round(self.seconds / 60)}


@dataclass(frozen=True)
class Chunk:
    """A job that solves a share of the nodes or samples of one run."""

    batch: Batch
    name: str

    @property
    def job(self) -> Plain:
        """The job's parameters: the run's `settings`, and this chunk's `index` out of `count`."""
        return self.batch.series.chunk_job(self.name)

    @property
    def seconds(self) -> int:
        return math.ceil(self.batch.seconds / self.job["count"])

    @property
    def threads(self) -> int:
        return self.batch.threads

    @property
    def resources(self) -> dict[str, int]:
        series = self.batch.series
        disk = _DISK_MEGABYTES + series.chunk_megabytes // self.job["count"]
        sizes = {"mem_mb": series.chunk_memory, "disk_mb": disk}
        return sizes | {"runtime": 10 + 3 * round(self.seconds / 60)}


@dataclass(frozen=True)
class Batches:
    """A look-up from a run's file name to its job. It plans the runs that no sweep lists."""

    studies: Studies
    _found: dict[str, Batch] = field(default_factory=dict)

    def find(self, wildcards: Mapping[str, str]) -> Batch:
        """Return the batch for the wildcards `sweep`, `method`, `cells`, and `order` or `samples`.

        The last two may both be absent.
        """
        if (key := repr(sorted(wildcards.items()))) not in self._found:
            place = f"runs/{wildcards['sweep']}/{wildcards['method']}/N{wildcards['cells']}"
            with within(place):
                self._found[key] = self._batch(**wildcards)
        return self._found[key]

    def chunk(self, sweep: str, method: str, cells: str, chunk: str) -> Chunk:
        """Return the job of a chunk with a name such as 1of4 or K3_1of4."""
        order = {"order": chunk.split("_")[0][1:]} if "_" in chunk else {}
        batch = self.find({"sweep": sweep, "method": method, "cells": cells} | order)
        if (name := f"N{cells}_{chunk}") not in batch.series.chunks(*batch.parts):
            raise InputError(f"runs/{sweep}/{method} has no chunk {name}")
        return Chunk(batch, name)

    def _batch(
        self, sweep: str, method: str, cells: str, order: str = "", samples: str = ""
    ) -> Batch:
        """Return the batch for these wildcards. `order` may list several, with commas."""
        grid = cells_of(f"N{cells}")
        parts = [f"K{k}" for k in order.split(",")] if order else [samples]
        name, planned = self._sweep(sweep)
        series = _series_with_label(planned, method)
        if not (series and grid in series.grids and {*parts} <= series.parts.keys()):
            is_method = series is None or series in planned.methods
            selection = {"method": method if is_method else (), "order": order or ()}
            planned = self._plan_unlisted(
                name, sweep, selection | {"cells": [grid] if grid else []}
            )
            series = _series_with_label(planned, method)
        assert series
        if grid not in series.grids:
            raise InputError(f"{method} has a grid of its own, N{format_cells(series.grids[0])}")
        if not {*parts} <= series.parts.keys():
            example = series.path(grid, next(iter(series.parts)))
            raise InputError(f"{method} has no such run; its files are named as {example}")
        is_merged = planned.chunks and series is planned.references[-1]
        return Batch(series, (grid,), tuple(parts), planned.chunks if is_merged else None)

    def _sweep(self, folder: str) -> tuple[str, Sweep]:
        """Return the name of the sweep with this folder, and that combination of its `vary`."""
        known = []
        for study_name in ("main", *self.studies.further_sections):
            study = getattr(self.studies, study_name)
            for name, sweep in study.sweeps.items() if study else ():
                for combination in sweep.combinations():
                    if combination.name == folder:
                        return name, combination
                    known.append(combination.name)
        raise InputError(unknown("sweep", folder, known))

    def _plan_unlisted(self, name: str, folder: str, asked: Plain) -> Sweep:
        """Plan runs that the sweep does not list, as if `--config` had selected them.

        `asked` has the selection's keys, such as `method`, `order` and `cells`.
        """
        studies = self.studies
        sections = (studies.section, *studies.further_sections.values())
        section = next(one for one in sections if name in one.sweeps)
        selection = Arguments.read(asked | {"case": name, "samples": studies.asked.samples})
        config = section.sweeps[name].model_copy(update={"cauchy": False})  # it needs two grids
        return next(
            s for s in section.plan_one(name, config, selection).combinations() if s.name == folder
        )

    def labels(self) -> set[str]:
        """Return the labels that the config gives to methods and references, and `accurate`.

        `accurate` is the default label of a run that searches for an `accuracy`.
        """
        sections = (self.studies.section, *self.studies.further_sections.values())
        sweeps = [sweep for section in sections for sweep in section.sweeps.values()]
        variants = [variant for sweep in sweeps for variant in (*sweep.methods, *sweep.references)]
        return {label_of(variant) for variant in variants if "label" in variant} | {"accurate"}


def _series_with_label(sweep: Sweep, label: str) -> Series | None:
    candidates = (*sweep.methods, *sweep.references, sweep.chunks)
    return next((series for series in candidates if series and series.label == label), None)
