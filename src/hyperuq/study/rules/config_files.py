"""A workflow's config files, and what `--config` or a Snakefile has changed in their keys.

The files themselves are read again with hyperuq's reader. Snakemake's misses duplicate keys, and
takes `no` for false and 12:30 for 750.
"""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from snakemake.utils import update_config

from hyperuq.io.problem.reading import read_yaml
from hyperuq.study.jobs.housekeeping import SCRATCH, refusing
from hyperuq.study.writing import write_text


class ConfigFiles:
    """Make it in the study's Snakefile, before `configfile:`."""

    def __init__(self, workflow: Any) -> None:
        self._workflow, self._loaded_before = workflow, len(workflow.configfiles)
        self.home = Path(os.path.relpath(str(workflow.current_basedir)))
        self.main = self.home / "config.yaml"
        is_outermost = self.home.samefile(Path(workflow.main_snakefile).parent)
        if is_outermost and Path(self.main.name).exists():  # as with --directory
            self.main = Path(self.main.name)
        self.for_snakemake = str(self.main)
        try:
            self._main_keys = dict(_as_snakemake_reads(self.main))
        except (OSError, ValueError, TypeError, yaml.YAMLError):
            # Our reader names the cause, or copes: with UTF-16, for one.
            self._main_keys = refusing(read_yaml, self.main)
            self.for_snakemake = str(SCRATCH / "config.json")
            write_text(Path(self.for_snakemake), json.dumps(self._main_keys))

    @property
    def of_module(self) -> bool:
        """Whether a module's `config:` has taken the place of `configfile:`."""
        return len(self._workflow.configfiles) == self._loaded_before

    @property
    def of_command(self) -> list[Path]:
        """Those that follow `--configfile`."""
        return [] if self.of_module else [*map(Path, self._workflow.overwrite_configfiles)]

    def changes(self, config: Mapping[str, Any]) -> dict[str, Any]:
        """Return what `config` has beyond the files. None stands for a key that was removed."""
        if self.of_module:
            return {} if config == self._main_keys else _plain(config)
        settings, of_files = self._workflow.config_settings, dict[str, Any]()
        if not (settings.replace_workflow_config and settings.overwrite_config):
            update_config(of_files, self._main_keys)
        for path in self.of_command:
            update_config(of_files, _as_snakemake_reads(path))
        return _plain(dict(settings.config) | _difference(config, of_files))


def _as_snakemake_reads(path: Path) -> Any:
    text = path.read_text(encoding="utf-8")
    with suppress(ValueError):
        return json.loads(text)
    return yaml.safe_load(text)


def _difference(now: Mapping[str, Any], before: Mapping[str, Any]) -> dict[str, Any]:
    found = dict.fromkeys(key for key in before if key not in now)
    for key, value in now.items():
        if isinstance(value, Mapping) and isinstance(before.get(key), Mapping):
            found |= {key: inner} if (inner := _difference(value, before[key])) else {}
        elif key not in before or repr(_plain(value)) != repr(_plain(before[key])):
            found[key] = value
    return found


def _plain(value: Any) -> Any:
    """Return it with the types that a file gives, where a Snakefile has used others."""
    if isinstance(value, Mapping):
        return {str(key): _plain(one) for key, one in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(one) for one in value]
    return str(value) if isinstance(value, Path) else value
