"""The changes to Snakemake 9.27 that the Snakefiles of releases 0.1 and 0.2 ask for.

Today's use none of them. They leave the rules that a user adds as they are in plain Snakemake.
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

# By name, as the folders that earlier releases wrote mark their rules in no other way.
SCRIPTS = """claims make_table measure measure_entry measure_estimates merge plot_comparison
plan_runs plot_figure plot_problem plot_sweep probe publish report_estimates report_orders
scorecard solve solve_chunk solve_problem solve_runs tabulate_costs try_counterexamples"""


@cache
def _own_script(rule: Any) -> str | None:
    """The name of the study's script that a rule runs; None for a user's rule."""
    script = Path(str(rule.script))
    if script.stem not in SCRIPTS.split():
        return None
    text = file_text(str(Path(rule.basedir.get_path_or_uri(secret_free=True), script)))
    return script.stem if "hyperuq.study" in text else None


def patterns_of_others(workflow: Any) -> list[str]:
    """Regular expressions for the files that a user's rules make."""
    others = [rule for rule in workflow.rules if not _own_script(rule)]
    return [file.regex().pattern for rule in others for file in rule.products()]


def _touched(job: Any) -> Iterator[Path]:
    yield from map(Path, [*job.output, *job.log])
    if _own_script(job.rule) == "publish":
        yield from Path(job.params.results, "published").rglob("*")


def keep_older_results() -> None:
    """Make Snakemake's `update` flag leave a failed job's outputs alone, and due for a rerun.

    By itself it copies a backup over them, which a full disk cuts short, and then records them
    as up to date. Jobs here replace files atomically, so they need no backup.

    Also let the results' own stamps say whether they are up to date. By itself Snakemake takes
    any file for current of which `.snakemake/` has no record.

    And refuse a job that would write over a file that the config names.
    """
    own: set[Path] = set()
    failed: set[Path] = set()
    plain, plain_postprocess = PersistenceBase, DAG.postprocess
    back_up, restore, record = plain.backup_output, plain.restore_output, plain.finished
    has_record, recorded_change = plain.has_metadata, plain.params_changed

    async def postprocess(self: Any, *arguments: Any, **options: Any) -> None:
        """Follows each change to the jobs, before any of them runs."""
        await plain_postprocess(self, *arguments, **options)
        jobs = [job for job in self.jobs if _own_script(job.rule)]
        own.update(Path(path) for job in jobs for path in job.output)
        refusing(check_outputs, (path for job in jobs for path in _touched(job)))

    def backup_output(self: Any, path: Path) -> None:
        if path in own:
            stamp_path(path).unlink(missing_ok=True)
        else:
            back_up(self, path)

    def restore_output(self: Any, path: Path) -> bool:
        if path not in own:
            return restore(self, path)
        failed.add(path)
        return path.exists()

    async def finished(self: Any, job: Any) -> None:
        outputs = set(map(Path, job.output))
        if failed.isdisjoint(outputs):
            await record(self, job)
            if _own_script(job.rule):
                write_stamp(job)
        failed.difference_update(outputs)  # a retry may succeed

    def has_metadata(self: Any, job: Any) -> bool:
        """Without any, Snakemake would not ask for a change."""
        return bool(_own_script(job.rule)) or has_record(self, job)

    def params_changed(self: Any, job: Any, file: Any = None) -> Any:
        change = recorded_change(self, job, file)
        if not change and _own_script(job.rule) and is_stale(job):
            return ParamsChange(only_new={"other settings, code or inputs"}, files=set(job.output))
        return change

    DAG.postprocess = postprocess
    for method in (backup_output, restore_output, finished, has_metadata, params_changed):
        setattr(PersistenceBase, method.__name__, method)


def quote_the_interpreter() -> None:
    """Or no script runs from an environment whose path has a space."""
    execute = PythonScript._execute_cmd

    def quoted(self: Any, command: str, **values: Any) -> Any:
        return execute(self, command.replace("{py_exec}", "{py_exec:q}"), **values)

    PythonScript._execute_cmd = quoted


def on_targets(workflow: Any, check: Callable[[Iterable[str]], None]) -> None:
    """Call `check` with the targets that no user's rule makes. A Snakefile cannot see them."""
    prepare = workflow._prepare_dag

    def checked(*arguments: Any, **options: Any) -> None:
        others, targets = patterns_of_others(workflow), workflow.dag_settings.targets
        check([one for one in targets if not any(re.match(p, one) for p in others)])
        prepare(*arguments, **options)

    workflow._prepare_dag = checked


def on_start(workflow: Any, action: Callable[[], None]) -> None:
    """Snakemake keeps only the last `onstart`, so ours and a user's would displace each other."""
    prepare = workflow._prepare_dag

    def joined(*arguments: Any, **options: Any) -> None:
        theirs = workflow._onstart

        def both(log: Any) -> None:
            action()
            theirs(log)

        workflow._onstart, workflow._prepare_dag = both, prepare
        prepare(*arguments, **options)

    workflow._prepare_dag = joined


def style_the_report(workflow: Any, stylesheet: Path) -> None:
    """A profile could name the file too, but not so that `--directory` finds it."""
    create = workflow.create_report

    def styled(report_settings: Any, **options: Any) -> None:
        if getattr(report_settings, "stylesheet_path", "another reporter") is None:
            report_settings.stylesheet_path = stylesheet
        create(report_settings=report_settings, **options)

    workflow.create_report = styled


def stamp_path(output: str | Path) -> Path:
    return Path(output).with_name(f".{Path(output).name}.stamp")


def is_stale(job: Any) -> bool:
    """For a job of one of the study's own rules."""
    present = [path for path in job.output if Path(path).exists()]
    if isinstance(asked := job.params.get("job"), dict) and "code" in asked:
        return any(recorded_job(path) != asked["code"] for path in present)
    if not (present and _is_stamped(job)):
        return False
    try:
        return stamp_path(job.output[0]).read_text() != _stamp(job)
    except OSError:
        return True


def write_stamp(job: Any) -> None:
    if _is_stamped(job):
        write_text(stamp_path(job.output[0]), _stamp(job))


def _is_stamped(job: Any) -> bool:
    return bool(job.output and job.params.get("code"))


def _stamp(job: Any) -> str:
    inputs = [
        recorded_job(path) if path.endswith(".nc") else Path(path).read_bytes()
        for path in job.input
        if not Path(path).is_dir()  # which a user may add to a rule; Snakemake watches its time
    ]
    return digest([list(job.params), inputs, environment_hash("matplotlib", "pandas")])
