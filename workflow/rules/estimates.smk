ESTIMATE_FILES = []

if study.estimates:
    topic = "7 Error estimates"
    estimate_files = {
        "figure": figure_files(study.path("figures", "error_estimates"), topic, "figure"),
        "summary": table_files(study.path("tables", "error_estimates"), topic, "summary"),
        "kinds": table_files(study.path("tables", "error_estimates_kinds"), topic, "kinds"),
        "searches": table_files(
            study.path("tables", "error_estimates_searches"), topic, "searches"
        ),
    }
    ESTIMATE_FILES = [str(path) for files in estimate_files.values() for path in files]

    rule measure_error_estimates:
        input:
            lambda wildcards: study.estimates[wildcards.case].reference.outputs(),
        output:
            update(study.path("error_estimates", "{case}.csv")),
        log:
            study.path("logs", "error_estimates_{case}.log"),
        wildcard_constraints:
            case=one_of(study.estimates),
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            runs=lambda wildcards: study.estimates[wildcards.case].runs,
            requests=lambda wildcards: study.estimates[wildcards.case].requests,
            code=code_of("jobs.estimates"),
        script:
            "../scripts/measure_estimates.py"

    rule error_estimates:
        input:
            expand(rules.measure_error_estimates.output, case=study.estimates),
        output:
            **estimate_files,
        log:
            study.path("logs", "error_estimates.log"),
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            code=code_of("reporting.estimates"),
            caption="The error that a run reports, against its true one.",
        script:
            "../scripts/report_estimates.py"
