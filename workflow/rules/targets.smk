STUDY_FILES = [path for name in study.sweeps for path in SWEEP_FILES[name]]
STUDY_FILES += [*FIGURE_FILES, *TABLE_FILES, *VERDICT_FILES]
STUDY_FILES += map(str, rules.tabulate_costs.output)
PLANE_FILES += [
    path for name in SWEEP_FILES if name not in study.sweeps for path in SWEEP_FILES[name]
]
PUBLISHED_FILES = STUDY_FILES + COMPARISON_FILES + ESTIMATE_FILES + PLANE_FILES


rule sweeps:
    input:
        [SWEEP_FILES[name] for name in study.sweeps],


rule figures:
    input:
        FIGURE_FILES,


rule tables:
    input:
        TABLE_FILES,


rule comparison:
    input:
        COMPARISON_FILES,


if study.two_dimensions:

    rule two_dimensions:
        input:
            PLANE_FILES,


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
            others=lambda wildcards: snakemake_fixes.patterns_of_others(workflow),
        script:
            "../scripts/publish.py"
