SWEEP_FILES = {}

for section, name in [(one, name) for one in study.sections() for name in one.sweeps]:
    sweep = section.sweeps[name]
    folder = study.path("sweeps", name)
    kinds = ["profiles"] + ["orders"] * (bool(sweep.references) or not sweep.cauchy)
    kinds += ["grids"] * (len(sweep.grids) > 1)
    figures = {
        kind: figure_files(f"{folder}/{kind}", "4 Sweeps", f"{name}: {kind}") for kind in kinds
    }
    table = table_files(f"{folder}/errors", "4 Sweeps", f"{name}: errors")
    panel = section.largest_panel(name)
    SWEEP_FILES[name] = [str(path) for files in (table, *figures.values()) for path in files]

    rule:
        name:
            f"measure_{name}"
        input:
            section.measurement(name)["files"],
        output:
            table,
        log:
            study.path("logs", f"measure_{name}.log"),
        conda:
            ENVIRONMENT
        resources:
            **(MODEST | sweep.needs()),
        params:
            measurement=section.measurement(name),
            code=code_of("jobs.measurement"),
            caption="Every run against every reference, with its cost or why it has no result.",
        script:
            "../scripts/measure.py"

    rule:
        name:
            f"plot_sweep_{name}"
        input:
            list(panel["files"].values()),
            table=study.sweep_table(name),
        output:
            **figures,
        log:
            study.path("logs", f"plot_sweep_{name}.log"),
        conda:
            ENVIRONMENT
        resources:
            **(MODEST | sweep.needs()),
        params:
            panel=panel,
            code=code_of("reporting.figures"),
            caption=(
                "Profiles show the largest run of each method. Over orders and grids, a reference "
                "on the same grid shows the stochastic error alone, and an exact or finer one the "
                "whole error."
            ),
        script:
            "../scripts/plot_sweep.py"

    rule:
        name:
            f"sweep_{name}"
        input:
            SWEEP_FILES[name],


rule tabulate_costs:
    input:
        [study.sweep_table(name) for name in study.sweeps],
    output:
        table_files(study.path("tables", "costs"), "6 Run times and provenance", "costs"),
    log:
        study.path("logs", "tabulate_costs.log"),
    conda:
        ENVIRONMENT
    resources:
        **MODEST,
    params:
        code=code_of("reporting.tables"),
        caption="CPU time of the methods, without compiling, and the versions in use.",
    script:
        "../scripts/tabulate_costs.py"
