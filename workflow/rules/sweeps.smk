SWEEPS = [*study.sweeps, *study.further_sweeps]


rule tabulate_errors:
    """The error of each run of a sweep against each reference."""
    input:
        lambda wildcards: runs_of_sweep(wildcards.sweep),
        if_outdated("tabulate_errors"),
    output:
        table_files(RESULTS / "sweeps/{sweep}/errors", "4 Sweeps", "{sweep}: errors"),
    log:
        RESULTS / "logs/measure_{sweep}.log",
    wildcard_constraints:
        sweep=one_of(SWEEPS),
    conda:
        ENVIRONMENT
    resources:
        **resources_of(lambda wildcards: MODEST | study.needs(wildcards.sweep)),
    params:
        settings=lambda wildcards: study.measurement(wildcards.sweep),
        code=code_of("measure_sweep"),
        caption="Every run against every reference, with its cost or why it has no result.",
    script:
        "../scripts/measure.py"


rule plot_sweep:
    """A sweep's largest runs, or its errors over the orders or the grids."""
    input:
        lambda wildcards: list(study.largest_panel(wildcards.sweep)["files"].values()),
        if_outdated("plot_sweep"),
        table=RESULTS / "sweeps/{sweep}/errors.csv",
    output:
        figure_files(RESULTS / "sweeps/{sweep}/{plot}", "4 Sweeps", "{sweep}: {plot}"),
    log:
        RESULTS / "logs/plot_sweep_{sweep}_{plot}.log",
    wildcard_constraints:
        sweep=one_of(SWEEPS),
        plot="profiles|orders|grids",
    conda:
        ENVIRONMENT
    resources:
        **resources_of(lambda wildcards: MODEST | study.needs(wildcards.sweep)),
    params:
        settings=lambda wildcards: study.largest_panel(wildcards.sweep),
        code=code_of("plot_sweep"),
        caption=(
            "Profiles show the largest run of each method. Over orders and grids, a reference "
            "on the same grid shows the stochastic error alone, and an exact or finer one the "
            "whole error."
        ),
    script:
        "../scripts/plot_sweep.py"


rule tabulate_costs:
    input:
        if_outdated("tabulate_costs"),
        tables=expand(RESULTS / "sweeps/{sweep}/errors.csv", sweep=study.sweeps),
    output:
        table_files(RESULTS / "tables/costs", "6 Run times and provenance", "costs"),
    log:
        RESULTS / "logs/tabulate_costs.log",
    conda:
        ENVIRONMENT
    resources:
        **MODEST,
    params:
        settings={"sweeps": study.sweeps},
        code=code_of("tabulate_costs"),
        caption="CPU time of the methods, without compiling, and the versions in use.",
    script:
        "../scripts/tabulate_costs.py"
