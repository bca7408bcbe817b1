"""What each result was made from. It is kept with the result, as `.snakemake/` may be left behind.

A dataset has the attribute `job_hash`. Any other job has a hidden file beside its first output.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

from hyperuq.errors import InputError
from hyperuq.io.results.storage import read_attributes
from hyperuq.study.jobs.environment import environment_hash
from hyperuq.study.writing import write_text


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:16]


def recorded_job(dataset: str) -> str | None:
    try:
        return read_attributes(Path(dataset)).get("job_hash")
    except InputError:
        return None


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
