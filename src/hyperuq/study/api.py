"""All that the Snakefiles, their scripts and their profiles import.

A folder that `hyperuq init` has written depends on these names, so they keep their meaning in later
releases. Each is imported on first use, as a job should load only what it needs.
"""

from importlib import import_module
from typing import Any

from hyperuq.jit.process import gc_disabled

# By their modules below hyperuq.study.
_NAMES_BY_HOME = {
    "cache": "give_snakemake_a_cache",
    "rules.config_files": "ConfigFiles",
    "rules.planner": "Planner",
    "rules.reruns": "RerunChecks resources_of",
    "released.rule_names": "ReleasedRules",
    "jobs.environment": "conda_directive interpreter_without_spaces",
    "jobs.housekeeping": "logged publish_results",
    "jobs.stamps": "stamped",
    "jobs.batches": "solve_batch",
    "jobs.chunks": "solve_chunk_of",
    "jobs.measurement": "measure_sweep",
    "jobs.timing": "measure_entry",
    "jobs.estimates": "measure_estimates",
    "paper.claims": "judge_claims",
    "paper.probes": "probe_sweep try_counterexamples",
    "paper.scorecard": "score count_verdicts",
    "reporting.convergence": "plot_comparison",
    "reporting.estimates": "report_estimates",
    "reporting.figures": "plot_figure plot_sweep",
    "reporting.markup": "as_plain_markup",
    "reporting.orders": "report_orders",
    "reporting.tables": "tabulate tabulate_costs",
    "single.figures": "plot_fields",
    "single.jobs": "plan_runs solve_runs solve_problem needs_of_runs print_summary",
    "single.study": "problem_study read_plan",
}
_HOMES = {name: f"hyperuq.study.{k}" for k, v in _NAMES_BY_HOME.items() for name in v.split()}
# The modules that a function finds through the registry, and not by an import.
_ALSO_USED = {
    "measure_estimates": (  # what a search may choose
        *(f"flows.schemes.{name}" for name in ("muscl", "rusanov", "weno")),
        *(f"uq.methods.{name}" for name in ("collocation", "quasi_monte_carlo")),
    ),
    **dict.fromkeys(("plot_fields", "plot_figure", "plot_sweep"), ("flood.terrain",)),
    "probe_sweep": ("solver.methods.sg", "uq.methods.collocation"),
    "try_counterexamples": ("core.euler", "core.m1", "core.lax_friedrichs"),
}
__all__ = ["code_of", *_HOMES]


def code_of(function: str) -> str:
    """Return a hash of the sources that one of these functions runs, and of the packages."""
    from hyperuq.jit.sources import digest, fingerprint
    from hyperuq.study.jobs.environment import environment_hash

    modules = [_HOMES[function], *(f"hyperuq.{name}" for name in _ALSO_USED.get(function, ()))]
    return digest([fingerprint(modules), environment_hash("matplotlib", "pandas")])


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with gc_disabled():
        return getattr(import_module(_HOMES[name]), name)
