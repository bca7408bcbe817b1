"""The public interface of the study: all that the Snakefiles, their scripts and profiles import.

A folder that `hyperuq init` has written depends on these names, so they keep their meaning in
later releases. Each is imported on first use, as a Snakemake job should load only what it needs.
"""

from importlib import import_module
from typing import Any

from hyperuq.jit.process import gc_disabled

# For each module below hyperuq.study, the names that it exports here, separated by spaces.
_NAMES_BY_MODULE = {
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
_MODULE_OF = {name: f"hyperuq.study.{k}" for k, v in _NAMES_BY_MODULE.items() for name in v.split()}
# The modules that a function loads by name, through the registry. `code_of` follows imports, and
# would miss them.
_ALSO_USED = {
    "measure_estimates": (  # the schemes and methods that an accuracy search may choose
        *(f"flows.schemes.{name}" for name in ("muscl", "rusanov", "weno")),
        *(f"uq.methods.{name}" for name in ("collocation", "quasi_monte_carlo")),
    ),
    **dict.fromkeys(("plot_fields", "plot_figure", "plot_sweep"), ("flood.terrain",)),
    "probe_sweep": ("solver.methods.sg", "uq.methods.collocation"),
    "try_counterexamples": ("core.euler", "core.m1", "core.lax_friedrichs"),
}
__all__ = ["code_of", *_MODULE_OF]


def code_of(function: str) -> str:
    """Return a hash of the source code that an exported function runs, and of package versions.

    A rule takes it as its parameter `code`, so that its job is rerun when either changes.
    """
    from hyperuq.jit.sources import digest, fingerprint
    from hyperuq.study.jobs.environment import environment_hash

    modules = [_MODULE_OF[function], *(f"hyperuq.{name}" for name in _ALSO_USED.get(function, ()))]
    return digest([fingerprint(modules), environment_hash("matplotlib", "pandas")])


def __getattr__(name: str) -> Any:
    """Import an exported name from its module when it is asked for (PEP 562)."""
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with gc_disabled():
        return getattr(import_module(_MODULE_OF[name]), name)
