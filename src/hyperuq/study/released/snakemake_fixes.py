"""Monkey patches of Snakemake 9.27, which the Snakefiles of releases 0.1 and 0.2 apply.

The current Snakefiles use none of them. They leave the rules that a user adds as they are in plain
Snakemake.

A provenance hash identifies the settings, code and inputs that a result was made from. A dataset
holds its own. Any other result has it in a hidden `.stamp` file.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import snakemake.api  # noqa: F401 (the others import each other, and load only after it)
from snakemake.dag import DAG
from snakemake.persistence import ParamsChange, PersistenceBase
from snakemake.script import PythonScript

from hyperuq.jit.sources import file_text
from hyperuq.study.jobs.environment import environment_hash
from hyperuq.study.jobs.housekeeping import check_outputs, refusing
from hyperuq.study.jobs.stamps import digest, recorded_job
from hyperuq.study.writing import write_text

# The study's scripts. Nothing else tells its rules from a user's, in a folder of those releases.
SCRIPTS = """claims make_table measure measure_entry measure_estimates merge plot_comparison
plan_runs plot_figure plot_problem plot_sweep probe publish report_estimates report_orders
scorecard solve solve_chunk solve_problem solve_runs tabulate_costs try_counterexamples"""


@cache
def _own_script(rule: Any) -> str | None:
    """Return the name of the study's script that a rule runs, or None for a user's rule."""
    script = Path(str(rule.script))
    if script.stem not in SCRIPTS.split():
        return None
    text = file_text(str(Path(rule.basedir.get_path_or_uri(secret_free=True), script)))
    return script.stem if "hyperuq.study" in text else None


def patterns_of_others(workflow: Any) -> list[str]:
    """Return regular expressions for the files that a user's rules make."""
    users_rules = [rule for rule in workflow.rules if not _own_script(rule)]
    return [file.regex().pattern for rule in users_rules for file in rule.products()]


def _touched(job: Any) -> Iterator[Path]:
    """Yield the paths that a job may write or delete."""
    yield from map(Path, [*job.output, *job.log])
    if _own_script(job.rule) == "publish":
        yield from Path(job.params.results, "published").rglob("*")


def keep_older_results() -> None:
    """Patch Snakemake to keep a failed job's earlier outputs, and to check provenance hashes.

    - The `update` flag leaves a failed job's outputs alone, and due for a rerun. Unpatched, it
      copies a backup over them, which a full disk cuts short, and then records them as up to date.
      Jobs here replace files atomically, so they need no backup.
    - The results' provenance hashes say whether they are up to date. Unpatched, Snakemake takes a
      file to be up to date if `.snakemake/` has no record of it.
    - A job that would overwrite a file that the config names is refused.
    """
    study_outputs: set[Path] = set()
    failed_outputs: set[Path] = set()
    persistence, original_postprocess = PersistenceBase, DAG.postprocess
    original_backup, original_restore, original_finished = (
        persistence.backup_output,
        persistence.restore_output,
        persistence.finished,
    )
    original_has_metadata, original_params_changed = (
        persistence.has_metadata,
        persistence.params_changed,
    )

    async def postprocess(self: Any, *arguments: Any, **options: Any) -> None:
        """Follows each change to the jobs, before any of them runs."""
        await original_postprocess(self, *arguments, **options)
        jobs = [job for job in self.jobs if _own_script(job.rule)]
        study_outputs.update(Path(path) for job in jobs for path in job.output)
        refusing(check_outputs, (path for job in jobs for path in _touched(job)))

    def backup_output(self: Any, path: Path) -> None:
        """Remove a study output's `.stamp` file, instead of backing the output up."""
        if path in study_outputs:
            stamp_path(path).unlink(missing_ok=True)
        else:
            original_backup(self, path)

    def restore_output(self: Any, path: Path) -> bool:
        """Note that a study output's job has failed, and leave the file as it is."""
        if path not in study_outputs:
            return original_restore(self, path)
        failed_outputs.add(path)
        return path.exists()

    async def finished(self: Any, job: Any) -> None:
        # Record a job as up to date and write its `.stamp` file, unless it has failed.
        outputs = set(map(Path, job.output))
        if failed_outputs.isdisjoint(outputs):
            await original_finished(self, job)
            if _own_script(job.rule):
                write_stamp(job)
        failed_outputs.difference_update(outputs)  # a retry may succeed

    def has_metadata(self: Any, job: Any) -> bool:
        """Claim a record for every study job, or Snakemake would not call `params_changed`."""
        return bool(_own_script(job.rule)) or original_has_metadata(self, job)

    def params_changed(self: Any, job: Any, file: Any = None) -> Any:
        """Report a change also if a study job's provenance hash is out of date."""
        change = original_params_changed(self, job, file)
        if not change and _own_script(job.rule) and is_stale(job):
            return ParamsChange(only_new={"other settings, code or inputs"}, files=set(job.output))
        return change

    DAG.postprocess = postprocess
    for method in (backup_output, restore_output, finished, has_metadata, params_changed):
        setattr(PersistenceBase, method.__name__, method)


def quote_the_interpreter() -> None:
    """Patch Snakemake to quote Python's path, or no script runs if that path has a space."""
    execute = PythonScript._execute_cmd

    def quoted(self: Any, command: str, **values: Any) -> Any:
        return execute(self, command.replace("{py_exec}", "{py_exec:q}"), **values)

    PythonScript._execute_cmd = quoted


def on_targets(workflow: Any, check: Callable[[Iterable[str]], None]) -> None:
    """Call `check` with the targets that no user's rule makes. A Snakefile cannot see them."""
    prepare = workflow._prepare_dag

    def checked(*arguments: Any, **options: Any) -> None:
        users_patterns, targets = patterns_of_others(workflow), workflow.dag_settings.targets
        check([one for one in targets if not any(re.match(p, one) for p in users_patterns)])
        prepare(*arguments, **options)

    workflow._prepare_dag = checked


def on_start(workflow: Any, action: Callable[[], None]) -> None:
    """Call `action` when the workflow starts, before any `onstart` handler of the user's.

    Snakemake keeps only the last `onstart`, so ours and a user's would displace each other.
    """
    prepare = workflow._prepare_dag

    def joined(*arguments: Any, **options: Any) -> None:
        users_handler = workflow._onstart

        def both(log: Any) -> None:
            action()
            users_handler(log)

        workflow._onstart, workflow._prepare_dag = both, prepare
        prepare(*arguments, **options)

    workflow._prepare_dag = joined


def style_the_report(workflow: Any, stylesheet: Path) -> None:
    """Make `stylesheet` the default for Snakemake's HTML report.

    A profile could name the file too, but not so that it is found with `--directory`.
    """
    create = workflow.create_report

    def styled(report_settings: Any, **options: Any) -> None:
        if getattr(report_settings, "stylesheet_path", "another reporter") is None:
            report_settings.stylesheet_path = stylesheet
        create(report_settings=report_settings, **options)

    workflow.create_report = styled


def stamp_path(output: str | Path) -> Path:
    return Path(output).with_name(f".{Path(output).name}.stamp")


def is_stale(job: Any) -> bool:
    """Tell whether a study job's existing outputs came from other settings, code or inputs."""
    existing = [path for path in job.output if Path(path).exists()]
    if isinstance(expected := job.params.get("job"), dict) and "code" in expected:
        return any(recorded_job(path) != expected["code"] for path in existing)
    if not (existing and _is_stamped(job)):
        return False
    try:
        return stamp_path(job.output[0]).read_text() != _stamp(job)
    except OSError:
        return True


def write_stamp(job: Any) -> None:
    """Write a job's provenance hash beside its first output, if it takes a `.stamp` file."""
    if _is_stamped(job):
        write_text(stamp_path(job.output[0]), _stamp(job))


def _is_stamped(job: Any) -> bool:
    """Tell whether a job takes a `.stamp` file: it has outputs and the parameter `code`."""
    return bool(job.output and job.params.get("code"))


def _stamp(job: Any) -> str:
    """Return a job's provenance hash: of its parameters, its inputs and the package versions."""
    inputs = [
        recorded_job(path) if path.endswith(".nc") else Path(path).read_bytes()
        for path in job.input
        if not Path(path).is_dir()  # which a user may add to a rule; Snakemake watches its time
    ]
    return digest([list(job.params), inputs, environment_hash("matplotlib", "pandas")])
