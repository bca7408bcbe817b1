"""Reading the config files and the command line into the checked studies that they describe.

A case is a test problem, and a sweep runs methods over polynomial orders and grids on one case. To
plan a study is to check it and work out its runs. A selection is a choice of cases, methods,
orders or grids by `--config`, which is run instead of the whole study. A user's keys are those
that the study does not know, and leaves to the user's own Snakemake rules.
"""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from hyperuq.errors import InputError, unknown, within
from hyperuq.io.problem.description import Problem
from hyperuq.registry import normalise
from hyperuq.study.jobs.housekeeping import OUTPUT_FOLDERS, SELECTION, results_folder
from hyperuq.study.planning.comparison import Contest, plan_comparison
from hyperuq.study.planning.config import Config, FurtherStudies, SweepConfig
from hyperuq.study.planning.estimates import Trial, plan_estimates
from hyperuq.study.planning.layers import Layers, found_in
from hyperuq.study.planning.notes import keys_of_users, no_effect
from hyperuq.study.planning.plan import Study
from hyperuq.study.planning.sections import Arguments, Section, has_orders

MAIN_CONFIG, MAIN_RESULTS = Path("config.yaml"), Path("results")
_OWN_FOLDERS = (*OUTPUT_FOLDERS, "logs", SELECTION, "published")
# The further studies that consist of sweeps, figures and tables, as the main one does.
SWEEP_STUDIES = ("two_dimensions", "positive_closure")
_NO_EXHIBITS: dict[str, Any] = {"figures": {}, "tables": {}, "claims": None}
# A regular expression for the workflow's own rule names, which no figure or table may take.
_RULES = "all|figures|tables|sweeps|claims|costs|scorecard|publish|probe|try_counterexamples|solve"
_RULES += "|plot_sweep|(sweep_|solve_|merge_|measure_|plot_sweep_|tabulate_|comparison).*"


class Studies:
    """The main study, and the further ones, which are the keys of `FurtherStudies`.

    A further study that is in a file of its own is planned on first use.

    `asked` holds the arguments of `--config`. `is_publishable` tells whether this is the unchanged
    main config, whose results may be copied to the folder `published`.
    """

    def __init__(
        self,
        files: Sequence[Path] = (),
        given: Mapping[str, Any] | None = None,
        home: Path = Path(),
        main: Path | None = None,
        of_module: bool = False,
    ) -> None:
        """Read `files`, and merge into them the keys `given` by `--config` or by a Snakefile.

        Keys given to a Snakemake module are treated like a file. A file that is not in the working
        directory is looked for in `home`, beside the Snakefile.
        """
        origin = "the module's config" if of_module else "--config"
        self.users_keys: dict[str, Any] = {}
        study_keys = self._without_users_keys(given or {}, origin)
        sections = Config.model_fields.keys() - Arguments.model_fields
        changes = {key: value for key, value in study_keys.items() if normalise(key) in sections}
        known = [*Arguments.model_fields, *sections]
        for key in (key for key in study_keys if normalise(key) not in known):
            raise InputError(f"{origin}: {unknown('key', key, known)}")
        self.asked = Arguments.read(
            {k: v for k, v in study_keys.items() if k not in changes}, origin
        )

        layers = Layers(main or found_in(home, MAIN_CONFIG), home)
        paths = [*map(Path, files)]
        paths += [found_in(home, Path(self.asked.file))] if self.asked.file else []
        for path in paths:
            layers.add_file(path)
        if changes:
            layers.add(changes, origin, may_stand_alone=of_module)
        is_main = [path.resolve() for path in paths] in ([], [layers.main.resolve()])
        self.is_publishable = is_main and not changes and self.asked.samples is None
        self.is_publishable &= not self.asked.is_selection

        keys, self.source = self._without_users_keys(layers.keys, layers.source), layers.source
        # A Path stands for a further study whose own file has not been read yet.
        self._unread = {normalise(k): v for k, v in keys.items() if isinstance(v, Path)}
        self.config = Config.read(
            {k: v for k, v in keys.items() if normalise(k) not in self._unread}, self.source
        )
        self._sources = dict.fromkeys(FurtherStudies.model_fields, self.source)
        self._sources |= {name: str(path) for name, path in self._unread.items()}
        with within(self.source):
            named = self.asked.results or self.config.results
            self.folder = _results_folder(named, None if is_main else paths[-1])
        self.section = Section(self.config, self.folder / "runs")
        self.further_sections: dict[str, Section] = {}
        for name in SWEEP_STUDIES:
            if own_keys := self.config_of(name):
                config = Config.model_construct(**dict(own_keys), plugins=self.config.plugins)
                self.further_sections[name] = Section(config, self.folder / "runs")
        self._check_names()
        self.main = self._plan_main()
        for name, source in self._sources.items():
            if source == self.source:  # it is part of the config, so check it now
                getattr(self, name)

    def has(self, name: str) -> bool:
        """Tell whether this further study is configured. A selection has none."""
        is_given = name in self._unread or getattr(self.config, name) is not None
        return is_given and not self.asked.is_selection

    def config_of(self, name: str) -> Any:
        """Return the checked keys of a further study, or None."""
        if path := self._unread.pop(name, None):
            read = FurtherStudies.read({name: Layers.section_in(path, name)}, str(path))
            self.config = self.config.model_copy(update={name: getattr(read, name)})
        return getattr(self.config, name)

    @cached_property
    def comparison(self) -> dict[str, Contest]:
        """The plan of each case of the comparison of methods, or {} without that study."""
        if not (self.has("comparison") and self.config_of("comparison")):
            return {}
        with within(f"{self._sources['comparison']}: comparison"):
            return plan_comparison(self.config, self.section.cases, self.folder / "comparison")

    @cached_property
    def error_estimates(self) -> dict[str, Trial]:
        """The plan of each case that tests the error estimates, or {} without that study."""
        if not (self.has("error_estimates") and self.config_of("error_estimates")):
            return {}
        with within(f"{self._sources['error_estimates']}: error_estimates"):
            return plan_estimates(self.config, self.folder / "error_estimates")

    @cached_property
    def two_dimensions(self) -> Study | None:
        return self._plan_further("two_dimensions")

    @cached_property
    def positive_closure(self) -> Study | None:
        return self._plan_further("positive_closure")

    def _plan_further(self, name: str) -> Study | None:
        if not (self.has(name) and (section := self.further_sections.get(name))):
            return None
        with within(f"{self._sources[name]}: {name}"):
            return Study(section.config, self.folder, section.plan(self.asked))

    def _plan_main(self) -> Study:
        """Plan the main study, or the selection, which has no figures, tables or claims."""
        with within(self.source):
            sweeps = self.section.plan(self.asked)
            if not self.asked.is_selection:
                return Study(self.config, self.folder, sweeps)
            for name, section in self.further_sections.items():
                if section.sweeps.keys() & self.asked.case:
                    with within(name):
                        sweeps |= section.plan(self.asked)
        if self.asked.order and not has_orders(sweeps.values()):
            no_effect("--config order", "none of the methods has an order")
        return Study(self.config.model_copy(update=_NO_EXHIBITS), self.folder / SELECTION, sweeps)

    def _check_names(self) -> None:
        """Refuse a name used twice: sweeps name folders, and figures and tables name rules.

        Also refuse a selected case that does not exist.
        """
        sweeps: list[str] = []
        rules = [name for name in ("error_estimates", *SWEEP_STUDIES) if self.has(name)]
        further = [(f"{self._sources[k]}: {k}", one) for k, one in self.further_sections.items()]
        for place, section in [(self.source, self.section), *further]:
            with within(place):
                for name in (name for name in section.sweeps if name in sweeps):
                    raise InputError(f"the study has a sweep {name} already; choose a new name")
                sweeps += section.sweeps
                for kind in ("figures", "tables"):
                    for name in getattr(section.config, kind):
                        if name in rules or re.fullmatch(_RULES, name):
                            cause = "another target has this name; choose a new one"
                            raise InputError(f"{kind}.{name}: {cause}")
                        rules.append(name)
        for name in (name for name in self.asked.case if name not in sweeps):
            cause = unknown("case or sweep", name, sweeps)
            raise InputError(f"{self.source}: --config case: {cause}")

    def _without_users_keys(self, given: Mapping[str, Any], place: str) -> dict[str, Any]:
        """Return the study's keys. Move the rest to `users_keys`, where the first value wins."""
        users = keys_of_users(given, place, Arguments, Config, SweepConfig, Problem)
        self.users_keys = users | self.users_keys
        return {key: value for key, value in given.items() if key not in users}


def _results_folder(named: str | None, own_config: Path | None) -> Path:
    """Return the named folder, or else results/, or results/<its name> for a user's config."""
    folder = results_folder(named or MAIN_RESULTS / (own_config.stem if own_config else ""))
    if folder.resolve() in [(MAIN_RESULTS / subfolder).resolve() for subfolder in _OWN_FOLDERS]:
        raise InputError(f"results: {folder} belongs to the main study; name another folder")
    return folder
