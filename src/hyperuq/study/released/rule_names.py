"""The rules that release 0.2 had for each sweep and method, such as solve_sod_hsg.

Today's rules have wildcards in their place. An old one is defined where a command, a profile or a
user's rule names it. It then makes its files in place of the rule with wildcards, so that
`--force`, `--forcerun`, `--set-resources` and the like mean what they did.
"""

import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from hyperuq.jit.sources import digest, file_text
from hyperuq.study.jobs.housekeeping import SCRATCH, refusing
from hyperuq.study.planning.batches import Batch
from hyperuq.study.planning.series import Series
from hyperuq.study.planning.sweep import Sweep
from hyperuq.study.released.rule_texts import rule_text
from hyperuq.study.rules.planner import Planner
from hyperuq.study.writing import write_text

_PREFIX = "(?:solve_chunks_of|solve|merge|measure|plot_sweep)_"
_LISTING = {"-l", "--list", "--list-rules", "--lt", "--list-target-rules"}
Rule = tuple[str, str, Any]  # its name, today's rule for that job, and what it is about


class OnEveryGrid(NamedTuple):
    """A solver's rule of that release made one order or chunk, its `part`, on all grids."""

    series: Series
    samples: Series | None = None

    def batch(self, wildcards: Any) -> Batch:
        return Batch(self.series, self.series.grids, (wildcards.get("part", ""),), self.samples)


class ReleasedRules:
    """The rules that are named, or all if the command lists them. `snakefile` defines them."""

    def __init__(self, workflow: Any, planner: Planner) -> None:
        self._text, self._is_listing = "\n".join(_texts(workflow)), bool(_LISTING & {*sys.argv})
        rules = [one for one in self._rules(planner) if self._has(rf"{re.escape(one[0])}\b")]
        self.subjects = {name: subject for name, _, subject in rules}
        solvers = ["solve_orders"] * bool(planner.short_sweeps()[0])
        replaced = {"solve": [*solvers, "solve", "solve_reference", "solve_samples"]}
        texts = {name: rule_text(name, now, replaced.get(now, [now])) for name, now, _ in rules}
        self.snakefile = str(_written([*texts.values()], planner.home / "workflow/scripts"))

    def _has(self, pattern: str) -> bool:
        return self._is_listing or bool(re.search(rf"(?<![\w/]){pattern}", self._text))

    def _rules(self, planner: Planner) -> Iterator[Rule]:
        """A further study is planned only if a name may be one of its rules'."""
        sweeps = dict(planner.studies.main.sweeps)
        if any(self._has(_PREFIX + re.escape(name)) for name in planner.sweeps_2d):
            sweeps |= refusing(lambda: planner.studies.two_dimensions).sweeps
        for name, sweep in sweeps.items():
            yield from _of_sweep(name, sweep)
        for study, label in (("comparison", "comparison"), ("error_estimates", "estimates")):
            if self._has(rf"solve_[\w.]+_{label}_reference"):
                for case in planner.cases_of(study).values():
                    yield f"solve_{case.reference.name}", "solve", OnEveryGrid(case.reference)


def _written(rules: list[str], scripts: Path) -> Path:
    """Return a file of these rules, from which `../scripts` leads to the study's."""
    folder = SCRATCH.absolute() / f"released_{digest([*rules, str(scripts.absolute())])}"
    if not (snakefile := folder / "rules/released.smk").exists():
        write_text(snakefile, "\n".join(["# Written by hyperuq.\n", *rules]))
    if rules:
        with suppress(FileExistsError):
            (folder / "scripts").symlink_to(scripts.absolute())
    return snakefile


def _of_sweep(name: str, sweep: Sweep) -> Iterator[Rule]:
    yield f"measure_{name}", "tabulate_errors", name
    yield f"plot_sweep_{name}", "plot_sweep", name
    for one in sweep.combinations():
        for series in one.solved():
            yield f"solve_{series.name}", "solve", OnEveryGrid(series)
            if series.chunk_counts:
                yield f"solve_chunks_of_{series.name}", "solve_chunk", series
        if one.chunks:
            yield f"merge_{one.name}", "solve", OnEveryGrid(one.references[-1], one.chunks)


def _texts(workflow: Any) -> list[str]:
    """Snakemake reads a Snakefile before it sets the targets, so they come from `sys.argv`."""
    resources, snakefile = workflow.resource_settings, Path(workflow.main_snakefile)
    patterns = ("*.smk", "*/*.smk", "*/rules/*.smk")
    files = [snakefile, *(file for one in patterns for file in snakefile.parent.glob(one))]
    texts = [*sys.argv[1:], *resources.overwrite_threads, *resources.overwrite_resources]
    texts += [*workflow.group_settings.overwrite_groups, *(file_text(str(one)) for one in files)]
    return [word for text in texts for word in re.findall(rf"\S*{_PREFIX}\S*", text)]
