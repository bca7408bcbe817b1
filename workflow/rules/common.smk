import os
import re

from hyperuq.study.api import as_plain_markup, code_of, resources_of

study = api.Planner(CONFIG, config)  # checks the config, and knows the runs of each sweep
if_outdated = api.RerunChecks(workflow, rules)  # compares a rule's outputs with their stored hashes
api.interpreter_without_spaces()

RUNS, RESULTS = study.runs, study.results
ENVIRONMENT = api.conda_directive(workflow, study.home / "environment.yml")
MODEST = {"mem_mb": 1000, "disk_mb": 1000, "runtime": 15}  # the solvers estimate their own
CAPTION = os.path.abspath(study.home / "workflow/report/caption.rst")


def one_of(names):
    return "|".join(re.escape(str(name)) for name in names) or "(?!)"


def figure_files(stem, category, label):
    shown = report(f"{stem}.png", CAPTION, category, labels={"name": label})
    return [update(shown), update(f"{stem}.pdf")]


def table_files(stem, category, label):
    shown = report(f"{stem}.html", CAPTION, category, labels={"name": label})
    return [update(f"{stem}.{ending}") for ending in ("csv", "md", "tex")] + [update(shown)]


def runs_of(batch):
    """The settings of each run of a solver's job, by its file."""
    return lambda wildcards, output: dict(zip(map(str, output), batch(wildcards).jobs()))


def runs_of_sweep(sweep):
    """Each method at every order on every grid, and each reference on every grid."""
    return [
        path
        for swept in study.swept(sweep)
        for path in expand(
            rules.solve.output if swept.order else rules.solve_reference.output,
            sweep=swept.sweep,
            method=swept.method,
            cells=swept.cells,
            order=swept.order or None,
        )
    ]


def files_of_sweeps(sweeps):
    files = expand(rules.tabulate_errors.output, sweep=sweeps)
    for sweep in sweeps:
        files += expand(rules.plot_sweep.output, sweep=sweep, plot=study.plots_of(sweep))
    return files


def outputs_of(names):
    return [path for name in names for path in getattr(rules, name).output]


def files_of_study(name):
    sweeps = [sweep for sweep, owner in study.further_sweeps.items() if owner == name]
    return files_of_sweeps(sweeps) + outputs_of(study.exhibits_of(name))


wildcard_constraints:
    sweep="[^/]+",
    cells=r"[1-9]\d*(?:x[1-9]\d*)?|auto",  # 64x32 in two dimensions; auto for an `accuracy`
    order=r"0|[1-9]\d*",
