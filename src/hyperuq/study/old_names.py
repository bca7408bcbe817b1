"""The module names of release 0.1.0, which the studies that its `hyperuq init` wrote still use."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGES = {
    "study.planning": "config loading plan series sweep",
    "study.jobs": "housekeeping measurement snakemake_fixes",
    "study.reporting": "convergence figures records tables",
    "study.paper": "claims probes scorecard",
    "plotting": "overlay style",
}
# Below `hyperuq`: where the contents of each old module are now.
MOVED = {
    **{f"study.{name}": [f"{to}.{name}"] for to in _PACKAGES for name in _PACKAGES[to].split()},
    "study.runs": ["study.jobs.runs", "study.jobs.merging"],
    "study.formats": ["study.reporting.formats", "study.reporting.markup"],
    "study.comparison": ["study.planning.comparison", "study.jobs.timing"],
    # Not imported, but named in the rules, for `code_of`.
    "methods.sg": ["methods.intrusive.sg"],
    "methods.collocation": ["methods.sampling.collocation"],
}


class _Forwarder:
    """Finds and loads an old module, when it is first imported."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        known = name.startswith("hyperuq.study.") and name.removeprefix("hyperuq.") in MOVED
        return ModuleSpec(name, self) if known else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.removeprefix("hyperuq.")]:
            contents = vars(import_module(f"hyperuq.{home}"))
            vars(module).update({k: v for k, v in contents.items() if not k.startswith("_")})


sys.meta_path.append(_Forwarder())  # type: ignore[arg-type]
