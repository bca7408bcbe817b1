FIGURE_FILES, TABLE_FILES = outputs_of(study.figures), outputs_of(study.tables)

for sweep in SWEEPS:

    rule:
        name:
            f"sweep_{sweep}"
        input:
            lambda wildcards, sweep=sweep: files_of_sweeps([sweep]),


rule sweeps:
    input:
        files_of_sweeps(study.sweeps),


rule figures:
    input:
        FIGURE_FILES,


rule tables:
    input:
        TABLE_FILES,


rule comparison:
    input:
        COMPARISON_FILES,


# two_dimensions and positive_closure
for name in study.sweep_studies:

    rule:
        name:
            name
        input:
            lambda wildcards, name=name: files_of_study(name),


if study.is_publishable:

    rule publish:
        input:
            if_outdated("publish"),
            files=lambda wildcards: [
                *rules.all.input,
                *COMPARISON_FILES,
                *ESTIMATE_FILES,
                *(path for name in study.sweep_studies for path in files_of_study(name)),
            ],
        log:
            RESULTS / "logs/publish.log",
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            others=lambda wildcards: [str(path) for rule in workflow.rules for path in rule.output],
        script:
            "../scripts/publish.py"
