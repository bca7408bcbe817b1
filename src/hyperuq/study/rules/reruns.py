"""An input function that reruns a job whose outputs were made from other settings or code.

Snakemake's own record of that is in `.snakemake/`, and it takes a file without one for current. So
each job has one more input, which is `ancient` while the provenance hashes of its outputs are
right. Otherwise it is a file that has just been written, and so is newer than they are.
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
    """Also locks the results folder and guards the config's files, before any job is judged."""

    def __init__(self, workflow: Any, rules: Any) -> None:
        self._workflow, self._rules = workflow, rules
        self._renew = cache(self._write_trigger)
        self._recorded_job, self._note = cache(recorded_job), cache(note)

    def __call__(self, rule_name: str) -> Callable[[Any], Any]:
        """Return the input function of a rule, which must have a log in the folder `logs`.

        A rule that makes datasets has the parameter `runs`, which gives the hash of each.
        Any other has `code`, and may have `settings`. Without either, it is left to Snakemake.
        """

        def check(wildcards: Any) -> Any:
            rule = getattr(self._rules, rule_name)
            outputs = [str(path) for path in expand(list(rule.output), **wildcards)]
            stale = self._judges and self._stale(rule, wildcards, outputs)
            if stale:
                self._outdate(outputs)
            elif not _TRIGGER.exists():
                self._renew()
            return local(str(_TRIGGER)) if stale else ancient(local(str(_TRIGGER)))

        return check

    @property
    def _judges(self) -> bool:
        """A job on a cluster reads the Snakefile again, but has been judged already."""
        return bool(self._workflow.is_main_process)

    def _stale(self, rule: Any, wildcards: Any, outputs: list[str]) -> bool:
        log, executor = Path(expand(rule.log[0], **wildcards)[0]), self._workflow.executor_plugin
        folder = log.parents[1]
        is_publishing = rule.params.get("others") is not None
        cleared = (folder / "published").rglob("*") if is_publishing else ()
        refusing(check_outputs, [*map(Path, outputs), log, *cleared])
        if executor and not executor.common_settings.dryrun_exec:
            refusing(claim_folder, folder)
        triggers = {trigger.name for trigger in self._workflow.dag_settings.rerun_triggers}
        present = [path for path in outputs if Path(path).exists()]
        if not present or "PARAMS" not in triggers:
            return False
        if runs := rule.params.get("runs"):
            asked = runs(wildcards, outputs)
            return any(self._recorded_job(path) != asked[path]["code"] for path in present)
        values = {key: rule.params.get(key) for key in ("settings", "code")}
        made_from = {k: one(wildcards) if callable(one) else one for k, one in values.items()}
        return bool(made_from["code"]) and not is_current(present, made_from, self._recorded_job)

    def _outdate(self, outputs: Iterable[str]) -> None:
        now = self._renew()
        for path in filter(os.path.exists, outputs):
            if Path(path).stat().st_mtime >= now:  # by a clock that is ahead, or coarse
                os.utime(path, (now - 2, now - 2))
        if (executor := self._workflow.executor_plugin) and executor.common_settings.touch_exec:
            self._note("--touch", "results of other settings or code stay due for a rerun")

    def _write_trigger(self) -> float:
        """Return its time. Snakemake would overlook that, if its content had not changed."""
        write_text(_TRIGGER, f"{uuid.uuid4()}\n")
        return _TRIGGER.stat().st_mtime


def resources_of(needs: Callable[[Any], Mapping[str, int]]) -> dict[str, Callable[[Any], int]]:
    """Turn one function of the wildcards into one for each resource, as Snakemake takes them."""

    def only(key: str) -> Callable[[Any], int]:
        return lambda wildcards: needs(wildcards)[key]

    return {key: only(key) for key in ("mem_mb", "disk_mb", "runtime")}
