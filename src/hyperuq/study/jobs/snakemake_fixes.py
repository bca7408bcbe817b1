"""Two changes to Snakemake 9 itself. The tests of the workflow fail if either stops working."""

from pathlib import Path
from typing import Any

from snakemake.persistence import PersistenceBase
from snakemake.script import PythonScript


def keep_older_results() -> None:
    """Make Snakemake's `update` flag leave a failed job's outputs alone, and due for a rerun.

    By itself it copies a backup over them, which a full disk cuts short, and then records them
    as up to date. Jobs here replace files atomically, so they need no backup.
    """
    failed: set[Path] = set()
    record = PersistenceBase.finished

    def restore_output(self: Any, path: Path) -> bool:
        failed.add(path)
        return path.exists()

    async def finished(self: Any, job: Any) -> None:
        outputs = set(map(Path, job.output))
        if failed.isdisjoint(outputs):
            await record(self, job)
        failed.difference_update(outputs)  # a retry may succeed

    PersistenceBase.backup_output = lambda self, path: None
    PersistenceBase.restore_output, PersistenceBase.finished = restore_output, finished


def quote_the_interpreter() -> None:
    """Or no script runs from an environment whose path has a space."""
    execute = PythonScript._execute_cmd

    def quoted(self: Any, command: str, **values: Any) -> Any:
        return execute(self, command.replace("{py_exec}", "{py_exec:q}"), **values)

    PythonScript._execute_cmd = quoted
