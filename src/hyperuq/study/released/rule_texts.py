"""Snakefile text for release 0.2's rules, which rule_names.py defines on demand.

The text is generated, as `use rule` takes no variable for a name. Each old rule inherits from a
current one, because only then does Snakemake see the same code in both, and keep a result
whichever of the two has made it.

In the templates, $name is the old rule's name, and $own its subject: the runs that it solves, or
the name of its sweep. Other names, such as `if_outdated`, are from workflow/rules/common.smk.
"""

from string import Template

_SOLVER = """
    input:
        chunks=lambda wildcards: $own.batch(wildcards).chunks,
        check=if_outdated($name),
    output: [update(path) for path in $own.series.outputs()]
    log: RESULTS / "logs" / $own.series.log_name
    wildcard_constraints: part=one_of($own.series.parts)
    priority: lambda wildcards: $own.batch(wildcards).seconds
    group: lambda wildcards: $own.batch(wildcards).group
    threads: lambda wildcards: $own.batch(wildcards).threads
    resources: **resources_of(lambda wildcards: $own.batch(wildcards).resources)
    params: runs=runs_of($own.batch)
"""
_CHUNK = r"""
    input: if_outdated($name)
    output: update(RUNS / "{sweep}/{method}/chunks/N{cells}_{chunk}.zip")
    log: RESULTS / "logs/solve_{sweep}_{method}_N{cells}_{chunk}.log"
    wildcard_constraints:
        sweep=one_of([$own.folder.name]), method=one_of([$own.label]), chunk=r"(?:K\d+_)?\d+of\d+"
    threads: lambda wildcards: study.chunk(wildcards).threads
    resources: **resources_of(lambda wildcards: study.chunk(wildcards).resources)
    params: **rules.solve_chunk.params
"""
_TABLE = """
    input: runs_of_sweep($own), if_outdated($name)
    output: table_files(RESULTS / "sweeps" / $own / "errors", "4 Sweeps", $own + ": errors")
    log: RESULTS / "logs" / ($name + ".log")
    resources: **(MODEST | study.needs($own))
    params: **(dict(rules.tabulate_errors.params) | {"settings": study.measurement($own)})
"""
_PLOTS = """
    input:
        list(study.largest_panel($own)["files"].values()),
        if_outdated($name),
        table=RESULTS / "sweeps" / $own / "errors.csv",
    output:
        **{
            plot: figure_files(RESULTS / "sweeps" / $own / plot, "4 Sweeps", $own + ": " + plot)
            for plot in study.plots_of($own)
        }
    log: RESULTS / "logs" / ($name + ".log")
    resources: **(MODEST | study.needs($own))
    params: **(dict(rules.plot_sweep.params) | {"settings": study.largest_panel($own)})
"""
# For each current rule: the name of its script, and the directives that an old rule overrides.
_KINDS = {
    "solve": ("solve", _SOLVER),
    "solve_chunk": ("solve_chunk", _CHUNK),
    "tabulate_errors": ("measure", _TABLE),
    "plot_sweep": ("plot_sweep", _PLOTS),
}


def rule_text(name: str, inherited: str, replaced: list[str]) -> str:
    """Return the text of the rule `name`, which is derived from the rule `inherited`.

    Its `ruleorder` makes Snakemake prefer it to the `replaced` rules, which make the same files.
    """
    script, directives = _KINDS[inherited]
    body = Template(directives).substitute(name=repr(name), own=f"RELEASED.subjects[{name!r}]")
    if name.isidentifier():
        rule = f"use rule {inherited} as {name} with:{body}"
    else:  # a sweep's name may have a dot, which only `name:` takes
        path = f'"../scripts/{script}.py"'
        rule = f"rule:\n    name: {name!r}{body}    conda: ENVIRONMENT\n    script: {path}\n"
    return f"{rule}\nworkflow.ruleorder({name!r}, *{replaced!r})\n"
