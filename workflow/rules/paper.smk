FIGURE_FILES, TABLE_FILES, VERDICT_FILES, PLANE_FILES = [], [], [], []

for section, name in [(one, name) for one in study.sections() for name in one.config.figures]:
    figure = section.config.figures[name]
    files = figure_files(study.path("figures", name), "2 Figures", name)
    (FIGURE_FILES if section is study else PLANE_FILES).extend(map(str, files))

    rule:
        name:
            name
        input:
            section.exhibit(figure)["files"],
        output:
            files,
        log:
            study.path("logs", f"{name}.log"),
        conda:
            ENVIRONMENT
        resources:
            **(MODEST | {"mem_mb": section.exhibit_megabytes(figure)}),
        params:
            figure=section.exhibit(figure),
            code=code_of("reporting.figures"),
            caption=as_plain_markup(figure.caption),
        script:
            "../scripts/plot_figure.py"


for section, name in [(one, name) for one in study.sections() for name in one.config.tables]:
    table = section.config.tables[name]
    files = table_files(study.path("tables", name), "3 Tables", name)
    (TABLE_FILES if section is study else PLANE_FILES).extend(map(str, files))

    rule:
        name:
            name
        input:
            section.exhibit(table)["files"],
        output:
            files,
        log:
            study.path("logs", f"{name}.log"),
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            table=section.exhibit(table),
            code=code_of("reporting.tables"),
            caption=as_plain_markup(table.caption),
        script:
            "../scripts/make_table.py"


if study.published_tables():

    rule scorecard:
        input:
            [path for table in study.published_tables() for path in table["files"]],
            published=HOME / "workflow/resources/published-values.csv",
            reasons=HOME / "workflow/resources/known-differences.csv",
        output:
            table_files(study.path("scorecard"), "1 Scorecard", "scorecard"),
        log:
            study.path("logs", "scorecard.log"),
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            tables=study.published_tables(),
            code=code_of("paper.scorecard"),
            caption="Each number of the paper's tables beside ours. A verdict that differs gives the reason.",
        script:
            "../scripts/scorecard.py"

    VERDICT_FILES += map(str, rules.scorecard.output)
    if os.path.exists(study.path("scorecard.csv")):  # for the report's first page
        config["verdicts"] = count_verdicts(study.path("scorecard.csv"))
        config["scorecard"] = os.path.abspath(study.path("scorecard.html"))


if study.config.claims:

    rule probe:
        output:
            update(study.path("claims", "probe_{sweep}.csv")),
        log:
            study.path("logs", "probe_{sweep}.log"),
        wildcard_constraints:
            sweep=one_of(study.sweeps),
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            jobs=lambda wildcards: study.probe(wildcards.sweep),
            code=code_of("paper.probes", "solver.methods.sg", "uq.methods.collocation"),
        script:
            "../scripts/probe.py"

    rule try_counterexamples:
        output:
            update(study.path("claims", "counterexamples.csv")),
        log:
            study.path("logs", "try_counterexamples.log"),
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            code=code_of("paper.probes", "core.euler", "core.m1", "core.lax_friedrichs"),
        script:
            "../scripts/try_counterexamples.py"

    rule claims:
        input:
            sweeps=[study.sweep_table(name) for name in study.config.claims.sweeps],
            probes=expand(rules.probe.output, sweep=study.config.claims.sweeps),
            examples=rules.try_counterexamples.output[0],
            plateau=study.sweep_table(study.config.claims.plateau),
        output:
            table_files(study.path("tables", "claims"), "1 Scorecard", "claims and findings"),
        log:
            study.path("logs", "claims.log"),
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            code=code_of("paper.claims"),
            caption="What the paper states in words, and what this study adds, each measured.",
        script:
            "../scripts/claims.py"

    VERDICT_FILES += map(str, rules.claims.output)
