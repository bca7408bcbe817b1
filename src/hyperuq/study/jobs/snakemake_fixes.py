"""Changes to Snakemake 9 itself. The tests of the workflow fail if one stops working."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from snakemake.persistence import ParamsChange, PersistenceBase
from snakemake.script import PythonScript

from hyperuq.study.jobs.stamps import is_stale, stamp_path, write_stamp


def keep_older_results() -> None:
    """Make Snakemake's `update` flag leave a failed job's outputs alone, and due for a rerun.

    By itself it copies a backup over them, which a full disk cuts short, and then records them
    as up to date. Jobs here replace files atomically, so they need no backup.

    Also let the results' own stamps say whether they are up to date. By itself Snakemake takes
    any file for current of which `.snakemake/` has no record.
    """
    failed: set[Path] = set()
    record, recorded_change = PersistenceBase.finished, PersistenceBase.params_changed

    def restore_output(self: Any, path: Path) -> bool:
        failed.add(path)
        return path.exists()

    async def finished(self: Any, job: Any) -> None:
        outputs = set(map(Path, job.output))
        if failed.isdisjoint(outputs):
            await record(self, job)
            write_stamp(job)
        failed.difference_update(outputs)  # a retry may succeed

    def params_changed(self: Any, job: Any, file: Any = None) -> Any:
        change = recorded_change(self, job, file)
        if not change and is_stale(job):
            return ParamsChange(only_new={"other settings, code or inputs"}, files=set(job.output))
        return change

    PersistenceBase.has_metadata = lambda self, job: True  # or it would not ask for a change
    PersistenceBase.params_changed = params_changed
    PersistenceBase.backup_output = lambda self, path: stamp_path(path).unlink(missing_ok=True)
    PersistenceBase.restore_output, PersistenceBase.finished = restore_output, finished


def quote_the_interpreter() -> None:
    """Or no script runs from an environment whose path has a space."""
    execute = PythonScript._execute_cmd

    def quoted(self: Any, command: str, **values: Any) -> Any:
        return execute(self, command.replace("{py_exec}", "{py_exec:q}"), **values)

    PythonScript._execute_cmd = quoted


def on_targets(workflow: Any, check: Callable[[Iterable[str]], None]) -> None:
    """Call `check` with the command's targets, which a Snakefile cannot see while it is read."""
    prepare = workflow._prepare_dag

    def checked(*arguments: Any, **options: Any) -> None:
        check(workflow.dag_settings.targets)
        prepare(*arguments, **options)

    workflow._prepare_dag = checked


def style_the_report(workflow: Any, stylesheet: Path) -> None:
    """A profile could name the file too, but not so that `--directory` finds it."""
    create = workflow.create_report

    def styled(report_settings: Any, **options: Any) -> None:
        if getattr(report_settings, "stylesheet_path", "another reporter") is None:
            report_settings.stylesheet_path = stylesheet
        create(report_settings=report_settings, **options)

    workflow.create_report = styled
