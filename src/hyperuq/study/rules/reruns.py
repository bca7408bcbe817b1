"""A Snakemake input function that reruns a job whose outputs came from other settings or code.

Snakemake's own record of that is in `.snakemake/`, and it takes a file without a record to be up
to date. So each output has a provenance hash of its settings and code, and each job has one more
input, the trigger file. While the hashes match, the trigger is flagged `ancient`, so Snakemake
ignores its modification time. Otherwise it is rewritten, and so is newer than the outputs.
"""

import os
import uuid
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from snakemake.io import ancient, expand, local

from hyperuq.study.jobs.housekeeping import SCRATCH, check_outputs, claim_folder, refusing
from hyperuq.study.jobs.stamps import TRIGGER, is_current, recorded_job
from hyperuq.study.planning.notes import note
from hyperuq.study.writing import write_text

_TRIGGER = SCRATCH / TRIGGER


class RerunChecks:
    """A factory of the input functions that rerun out-of-date jobs; `if_outdated` in the rules.

    Before a job is checked, it also locks the results folder, and refuses an output that would
    overwrite a config file or a file that the config names.
    """

    def __init__(self, workflow: Any, rules: Any) -> None:
        self._workflow, self._rules = workflow, rules
        self._write_trigger_once = cache(self._write_trigger)
        self._recorded_job, self._note = cache(recorded_job), cache(note)

    def __call__(self, rule_name: str) -> Callable[[Any], Any]:
        """Return the input function of a rule, which must have a log in the folder `logs`.

        A rule that makes datasets has the parameter `runs`, which gives the provenance hash of
        each. Any other has `code`, a hash of its sources, and may have `settings`. A rule with
        neither `runs` nor `code` is left to Snakemake.
        """

        def check(wildcards: Any) -> Any:
            rule = getattr(self._rules, rule_name)
            outputs = [str(path) for path in expand(list(rule.output), **wildcards)]
            outdated = self._is_main_process and self._is_outdated(rule, wildcards, outputs)
            if outdated:
                self._make_older_than_trigger(outputs)
            elif not _TRIGGER.exists():
                self._write_trigger_once()
            return local(str(_TRIGGER)) if outdated else ancient(local(str(_TRIGGER)))

        return check

    @property
    def _is_main_process(self) -> bool:
        """False in a cluster job, which reads the Snakefile again but was checked already."""
        return bool(self._workflow.is_main_process)

    def _is_outdated(self, rule: Any, wildcards: Any, outputs: list[str]) -> bool:
        """Tell whether a job's existing outputs came from other settings, code or inputs.

        First check that it overwrites no input and, except in a dry run, lock the results folder.
        """
        log, executor = Path(expand(rule.log[0], **wildcards)[0]), self._workflow.executor_plugin
        folder = log.parents[1]
        is_publishing = rule.params.get("others") is not None  # only `publish` has it
        may_be_deleted = (folder / "published").rglob("*") if is_publishing else ()
        refusing(check_outputs, [*map(Path, outputs), log, *may_be_deleted])
        if executor and not executor.common_settings.dryrun_exec:
            refusing(claim_folder, folder)
        rerun_reasons = {trigger.name for trigger in self._workflow.dag_settings.rerun_triggers}
        existing = [path for path in outputs if Path(path).exists()]
        # Snakemake makes missing files anyway, and `--rerun-triggers` may leave out `params`.
        if not existing or "PARAMS" not in rerun_reasons:
            return False
        if runs := rule.params.get("runs"):
            expected = runs(wildcards, outputs)
            return any(self._recorded_job(path) != expected[path]["code"] for path in existing)
        values = {key: rule.params.get(key) for key in ("settings", "code")}
        made_from = {k: one(wildcards) if callable(one) else one for k, one in values.items()}
        return bool(made_from["code"]) and not is_current(existing, made_from, self._recorded_job)

    def _make_older_than_trigger(self, outputs: Iterable[str]) -> None:
        """Rewrite the trigger file, and backdate any output that is not older than it."""
        now = self._write_trigger_once()
        for path in filter(os.path.exists, outputs):
            if Path(path).stat().st_mtime >= now:  # its clock is ahead, or has coarse ticks
                os.utime(path, (now - 2, now - 2))
        if (executor := self._workflow.executor_plugin) and executor.common_settings.touch_exec:
            self._note("--touch", "results of other settings or code stay due for a rerun")

    def _write_trigger(self) -> float:
        """Write the trigger file, and return its modification time.

        The content is random, as Snakemake ignores a newer file whose content has not changed.
        """
        write_text(_TRIGGER, f"{uuid.uuid4()}\n")
        return _TRIGGER.stat().st_mtime


def resources_of(needs: Callable[[Any], Mapping[str, int]]) -> dict[str, Callable[[Any], int]]:
    """Return a rule's `resources:`, which takes a function of the wildcards for each resource.

    `needs` maps the wildcards to a dict of all the resources.
    """

    def only(key: str) -> Callable[[Any], int]:
        return lambda wildcards: needs(wildcards)[key]

    return {key: only(key) for key in ("mem_mb", "disk_mb", "runtime")}
