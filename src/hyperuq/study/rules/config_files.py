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
    """The paths of a Snakemake workflow's config files, and the overrides of their keys.

    Create it in the study's Snakefile, before `configfile:`. `home` is that Snakefile's folder,
    and `main` is config.yaml. `for_snakemake` is the path to give to `configfile:`, which is a
    JSON copy if Snakemake cannot read the original.
    """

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
            # Our reader either reports the cause or can read the file, as with UTF-16.
            self._main_keys = refusing(read_yaml, self.main)
            self.for_snakemake = str(SCRATCH / "config.json")
            write_text(Path(self.for_snakemake), json.dumps(self._main_keys))

    @property
    def of_module(self) -> bool:
        """Whether the workflow is a Snakemake module whose `config:` replaces `configfile:`."""
        return len(self._workflow.configfiles) == self._loaded_before

    @property
    def of_command(self) -> list[Path]:
        """The files given by `--configfile` on the command line."""
        return [] if self.of_module else [*map(Path, self._workflow.overwrite_configfiles)]

    def changes(self, config: Mapping[str, Any]) -> dict[str, Any]:
        """Return the keys of Snakemake's `config` that differ from those in the files.

        None stands for a key that was removed. A module's own config is returned whole, unless it
        equals config.yaml.
        """
        if self.of_module:
            return {} if config == self._main_keys else _plain(config)
        settings, file_keys = self._workflow.config_settings, dict[str, Any]()
        if not (settings.replace_workflow_config and settings.overwrite_config):
            update_config(file_keys, self._main_keys)
        for path in self.of_command:
            update_config(file_keys, _as_snakemake_reads(path))
        return _plain(dict(settings.config) | _difference(config, file_keys))


def _as_snakemake_reads(path: Path) -> Any:
    """Parse a config file as Snakemake does: as JSON, or failing that as YAML."""
    text = path.read_text(encoding="utf-8")
    with suppress(ValueError):
        return json.loads(text)
    return yaml.safe_load(text)


def _difference(now: Mapping[str, Any], before: Mapping[str, Any]) -> dict[str, Any]:
    """Return the nested keys that were added or changed, and None for each that was removed."""
    changes = dict.fromkeys(key for key in before if key not in now)
    for key, value in now.items():
        if isinstance(value, Mapping) and isinstance(before.get(key), Mapping):
            changes |= {key: nested} if (nested := _difference(value, before[key])) else {}
        elif key not in before or repr(_plain(value)) != repr(_plain(before[key])):
            changes[key] = value
    return changes


def _plain(value: Any) -> Any:
    """Return the value with YAML's types: tuples and ranges become lists, and paths strings."""
    if isinstance(value, Mapping):
        return {str(key): _plain(one) for key, one in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(one) for one in value]
    return str(value) if isinstance(value, Path) else value
