STUDY_FILES = [path for files in SWEEP_FILES.values() for path in files]
STUDY_FILES += [*FIGURE_FILES, *TABLE_FILES, *VERDICT_FILES]
STUDY_FILES += map(str, rules.tabulate_costs.output)
PUBLISHED_FILES = STUDY_FILES + COMPARISON_FILES + ESTIMATE_FILES


rule sweeps:
    input:
        *SWEEP_FILES.values(),


rule figures:
    input:
        FIGURE_FILES,


rule tables:
    input:
        TABLE_FILES,


rule comparison:
    input:
        COMPARISON_FILES,


if study.publishable:

    rule publish:
        input:
            [path for path in PUBLISHED_FILES if not path.endswith(".html")],
        log:
            study.path("logs", "publish.log"),
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            results=lambda wildcards: str(study.folder),
        script:
            "../scripts/publish.py"
