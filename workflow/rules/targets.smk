outputs_of = lambda names: [path for name in names for path in getattr(rules, name).output]
FIGURE_FILES, TABLE_FILES = outputs_of(study.figures), outputs_of(study.tables)
files_2d = lambda wildcards: files_of_sweeps(study.sweeps_2d) + outputs_of(study.exhibits_2d())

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


if study.has("two_dimensions"):

    rule two_dimensions:
        input:
            files_2d,


if study.is_publishable:

    rule publish:
        input:
            if_outdated("publish"),
            files=lambda wildcards: [
                *rules.all.input,
                *COMPARISON_FILES,
                *ESTIMATE_FILES,
                *files_2d(wildcards),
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
