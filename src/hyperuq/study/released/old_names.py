"""An import hook that keeps the module names of earlier releases working.

The studies that `hyperuq init` wrote in those releases still import them.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# For each package, the modules that were once directly in `hyperuq.study`.
_PACKAGES = {
    "study.planning": "config plan series sweep",
    "study.jobs": "housekeeping measurement",
    "study.released": "loading snakemake_fixes",
    "study.reporting": "convergence figures records tables",
    "study.paper": "claims probes scorecard",
    "io.plotting": "overlay style",
}
# Below `hyperuq`: where the contents of each old module are now.
MOVED: dict[str, Sequence[str]] = {
    **{f"study.{name}": [f"{to}.{name}"] for to in _PACKAGES for name in _PACKAGES[to].split()},
    "study.planning.loading": ["study.released.loading"],
    "study.jobs.snakemake_fixes": ["study.released.snakemake_fixes"],
    "study.runs": ["study.jobs.runs", "study.jobs.merging"],
    "study.formats": ["study.reporting.formats", "study.reporting.markup"],
    "study.comparison": ["study.planning.comparison", "study.jobs.timing"],
    **{name: [f"io.{name}"] for name in ("problem.loading", "results.storage", "results.summary")},
    "runtime.folders": ["study.cache"],
    **{f"models.{name}": [f"core.{name}"] for name in ("euler", "m1")},
    **{f"models.{name}": [f"flows.models.{name}"] for name in ("burgers", "shallow_water")},
    # Not imported, but named in the rules, for `code_of`.
    "schemes.lax_friedrichs": ["core.lax_friedrichs"],
    **dict.fromkeys(("methods.sg", "methods.intrusive.sg"), ("solver.methods.sg",)),
    **dict.fromkeys(
        ("methods.collocation", "methods.sampling.collocation"), ("uq.methods.collocation",)
    ),
}


def code_of(module: str, *found_by_name: str) -> str:
    """Return a hash of the sources of a study module and its imports, given by their old names.

    As a rule's parameter, it reruns the job when that code is edited. `found_by_name` adds the
    modules that the job loads through the registry, rather than imports.
    """
    from hyperuq.jit.sources import fingerprint

    names = (f"study.{module}", *found_by_name)
    return fingerprint(
        f"hyperuq.{current}" for name in names for current in MOVED.get(name, [name])
    )


class _Forwarder:
    """An importlib finder and loader, which makes an old module from those that replaced it."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        """Return a spec for an old module name, or None to decline any other."""
        known = name.startswith("hyperuq.") and name.removeprefix("hyperuq.") in MOVED
        return ModuleSpec(name, self) if known else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Return None, so that Python creates an ordinary empty module."""
        return None

    def exec_module(self, module: ModuleType) -> None:
        """Copy the public names of the current modules into the old one."""
        for current in MOVED[module.__name__.removeprefix("hyperuq.")]:
            contents = vars(import_module(f"hyperuq.{current}"))
            vars(module).update({k: v for k, v in contents.items() if not k.startswith("_")})


sys.meta_path.append(_Forwarder())  # type: ignore[arg-type]
