"""The Snakemake rules that release 0.2 had for each sweep and method, such as solve_sod_hsg.

The current rules have wildcards instead. An old rule is defined only if a command, a profile or a
user's rule names it. It then makes its files in place of the rule with wildcards, so that
`--force`, `--forcerun`, `--set-resources` and the like mean what they did.

A sweep runs methods over polynomial orders and grids on one test case. A series is the runs of one
of its methods, and a batch is the runs of one job. A chunk is a share of a run's nodes or samples.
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

# A regular expression for the start of an old rule's name.
_PREFIX = "(?:solve_chunks_of|solve|merge|measure|plot_sweep)_"
_LISTING = {"-l", "--list", "--list-rules", "--lt", "--list-target-rules"}
# An old rule's name, the current rule that it inherits from, and its subject: an OnEveryGrid, a
# Series or a sweep's name, from which the generated rule takes its files and resources.
Rule = tuple[str, str, Any]


class OnEveryGrid(NamedTuple):
    """The subject of an old solver rule, whose job solves one `part` on all grids.

    The wildcard `part` is an order such as K3, a range of samples, or absent.
    """

    series: Series
    samples: Series | None = None  # the Monte Carlo chunks, if the rule only merges them

    def batch(self, wildcards: Any) -> Batch:
        """Return the runs of the job with these wildcards."""
        return Batch(self.series, self.series.grids, (wildcards.get("part", ""),), self.samples)


class ReleasedRules:
    """The old rules that are mentioned, or all of them if the command lists the rules.

    `snakefile` is the path of a generated file that defines them, for the workflow to include. It
    looks up each rule's subject in `subjects`.
    """

    def __init__(self, workflow: Any, planner: Planner) -> None:
        self._text, self._is_listing = "\n".join(_mentions(workflow)), bool(_LISTING & {*sys.argv})
        rules = [
            one for one in self._rules(planner) if self._is_mentioned(rf"{re.escape(one[0])}\b")
        ]
        self.subjects = {name: subject for name, _, subject in rules}
        solvers = ["solve_orders"] * bool(planner.short_sweeps()[0])
        replaced = {"solve": [*solvers, "solve", "solve_reference", "solve_samples"]}
        texts = {
            name: rule_text(name, current, replaced.get(current, [current]))
            for name, current, _ in rules
        }
        self.snakefile = str(_write_snakefile([*texts.values()], planner.home / "workflow/scripts"))

    def _is_mentioned(self, pattern: str) -> bool:
        """Tell whether a mentioned name matches the pattern. When listing, any pattern counts."""
        return self._is_listing or bool(re.search(rf"(?<![\w/]){pattern}", self._text))

    def _rules(self, planner: Planner) -> Iterator[Rule]:
        """Yield the old rules that could be defined.

        The 2-D study, the comparison and the study of error estimates are planned only if a
        mentioned name may be one of their rules.
        """
        sweeps = dict(planner.studies.main.sweeps)
        sweeps_2d = [k for k, study in planner.further_sweeps.items() if study == "two_dimensions"]
        if any(self._is_mentioned(_PREFIX + re.escape(name)) for name in sweeps_2d):
            sweeps |= refusing(lambda: planner.studies.two_dimensions).sweeps
        for name, sweep in sweeps.items():
            yield from _rules_of_sweep(name, sweep)
        for study, label in (("comparison", "comparison"), ("error_estimates", "estimates")):
            if self._is_mentioned(rf"solve_[\w.]+_{label}_reference"):
                for case in planner.cases_of(study).values():
                    yield f"solve_{case.reference.name}", "solve", OnEveryGrid(case.reference)


def _write_snakefile(rules: list[str], scripts: Path) -> Path:
    """Write these rules to a file from which `../scripts` leads to `scripts`. Return its path."""
    folder = SCRATCH.absolute() / f"released_{digest([*rules, str(scripts.absolute())])}"
    if not (snakefile := folder / "rules/released.smk").exists():
        write_text(snakefile, "\n".join(["# Written by hyperuq.\n", *rules]))
    if rules:
        with suppress(FileExistsError):
            (folder / "scripts").symlink_to(scripts.absolute())
    return snakefile


def _rules_of_sweep(name: str, sweep: Sweep) -> Iterator[Rule]:
    """Yield a sweep's old rules, which tabulate its errors, plot, solve, and merge samples."""
    yield f"measure_{name}", "tabulate_errors", name
    yield f"plot_sweep_{name}", "plot_sweep", name
    for combination in sweep.combinations():
        for series in combination.solved():
            yield f"solve_{series.name}", "solve", OnEveryGrid(series)
            if series.chunk_counts:
                yield f"solve_chunks_of_{series.name}", "solve_chunk", series
        if combination.chunks:
            yield (
                f"merge_{combination.name}",
                "solve",
                OnEveryGrid(combination.references[-1], combination.chunks),
            )


def _mentions(workflow: Any) -> list[str]:
    """Return the words like old rule names in the command, its settings and the Snakefiles.

    Snakemake reads a Snakefile before it sets the targets, so those come from `sys.argv`.
    """
    resources, snakefile = workflow.resource_settings, Path(workflow.main_snakefile)
    patterns = ("*.smk", "*/*.smk", "*/rules/*.smk")
    files = [snakefile, *(file for one in patterns for file in snakefile.parent.glob(one))]
    texts = [*sys.argv[1:], *resources.overwrite_threads, *resources.overwrite_resources]
    texts += [*workflow.group_settings.overwrite_groups, *(file_text(str(one)) for one in files)]
    return [word for text in texts for word in re.findall(rf"\S*{_PREFIX}\S*", text)]
