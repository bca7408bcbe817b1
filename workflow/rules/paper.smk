# Each figure and table of the config is a rule of its name: snakemake figure_3 --force
for name in [*study.figures, *study.further_figures]:

    rule:
        name:
            name
        input:
            lambda wildcards, name=name: study.exhibit(name)["files"],
            if_outdated(name),
        output:
            figure_files(f"{RESULTS}/figures/{name}", "2 Figures", name),
        log:
            f"{RESULTS}/logs/{name}.log",
        conda:
            ENVIRONMENT
        resources:
            **(MODEST | {"mem_mb": lambda wildcards, name=name: study.memory_of(name)}),
        params:
            settings=lambda wildcards, name=name: study.exhibit(name),
            code=code_of("plot_figure"),
            caption=lambda wildcards, name=name: as_plain_markup(study.exhibit(name)["caption"]),
        script:
            "../scripts/plot_figure.py"


for name in [*study.tables, *study.further_tables]:

    rule:
        name:
            name
        input:
            lambda wildcards, name=name: study.exhibit(name)["files"],
            if_outdated(name),
        output:
            table_files(f"{RESULTS}/tables/{name}", "3 Tables", name),
        log:
            f"{RESULTS}/logs/{name}.log",
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            settings=lambda wildcards, name=name: study.exhibit(name),
            code=code_of("tabulate"),
            caption=lambda wildcards, name=name: as_plain_markup(study.exhibit(name)["caption"]),
        script:
            "../scripts/make_table.py"


VERDICT_FILES = []

if study.has_scorecard:

    rule scorecard:
        input:
            [path for table in study.published_tables() for path in table["files"]],
            if_outdated("scorecard"),
            published=local(str(study.home / "workflow/resources/published-values.csv")),
            reasons=local(str(study.home / "workflow/resources/known-differences.csv")),
        output:
            table_files(RESULTS / "scorecard", "1 Scorecard", "scorecard"),
        log:
            RESULTS / "logs/scorecard.log",
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            settings=lambda wildcards: study.published_tables(),
            code=code_of("score"),
            caption="Each number of the paper's tables beside ours. A verdict that differs gives the reason.",
        script:
            "../scripts/scorecard.py"

    VERDICT_FILES += rules.scorecard.output
    if os.path.exists(rules.scorecard.output[0]):  # for the report's first page
        config["verdicts"] = api.count_verdicts(rules.scorecard.output[0])
        config["scorecard"] = os.path.abspath(rules.scorecard.output[-1])


if study.claims:

    rule probe:
        input:
            if_outdated("probe"),
        output:
            update(RESULTS / "claims/probe_{sweep}.csv"),
        log:
            RESULTS / "logs/probe_{sweep}.log",
        wildcard_constraints:
            sweep=one_of(study.sweeps),
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            settings=lambda wildcards: study.probe(wildcards.sweep),
            code=code_of("probe_sweep"),
        script:
            "../scripts/probe.py"

    rule try_counterexamples:
        input:
            if_outdated("try_counterexamples"),
        output:
            update(RESULTS / "claims/counterexamples.csv"),
        log:
            RESULTS / "logs/try_counterexamples.log",
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            code=code_of("try_counterexamples"),
        script:
            "../scripts/try_counterexamples.py"

    rule claims:
        input:
            if_outdated("claims"),
            sweeps=expand(RESULTS / "sweeps/{sweep}/errors.csv", sweep=study.claims.sweeps),
            probes=expand(rules.probe.output, sweep=study.claims.sweeps),
            examples=rules.try_counterexamples.output[0],
            plateau=f"{RESULTS}/sweeps/{study.claims.plateau}/errors.csv",
        output:
            table_files(RESULTS / "tables/claims", "1 Scorecard", "claims and findings"),
        log:
            RESULTS / "logs/claims.log",
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            settings=dict(study.claims),
            code=code_of("judge_claims"),
            caption="What the paper states in words, and what this study adds, each measured.",
        script:
            "../scripts/claims.py"

    VERDICT_FILES += rules.claims.output
