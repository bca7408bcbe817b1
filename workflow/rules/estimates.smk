# How good the error estimates are: workflow/config/error_estimates.yaml.
ESTIMATE_FILES = []

if study.has("error_estimates"):
    TOPIC, STEM = "7 Error estimates", RESULTS / "tables/error_estimates"
    trials = lambda: study.cases_of("error_estimates")
    trials_reference = lambda wildcards: study.reference_of("error_estimates", wildcards.case)

    use rule solve as reference_of_estimates with:
        input:
            chunks=[],
            check=if_outdated("reference_of_estimates"),
        output:
            update(RESULTS / "error_estimates/{case}/estimates_reference/N{cells}.nc"),
        log:
            RESULTS / "logs/solve_{case}_estimates_reference_N{cells}.log",
        wildcard_constraints:
            case="[^/]+",
        priority: lambda wildcards: trials_reference(wildcards).seconds
        group:
            lambda wildcards: trials_reference(wildcards).group
        threads: lambda wildcards: trials_reference(wildcards).threads
        resources:
            **resources_of(lambda wildcards: trials_reference(wildcards).resources),
        params:
            runs=runs_of(trials_reference),

    rule measure_error_estimates:
        """Every method, scheme and search on one case."""
        input:
            if_outdated("measure_error_estimates"),
            reference=lambda wildcards: trials()[wildcards.case].reference_path,
        output:
            update(RESULTS / "error_estimates/{case}.csv"),
        log:
            RESULTS / "logs/error_estimates_{case}.log",
        wildcard_constraints:
            case="[^/]+",
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            settings=lambda wildcards: {
                "runs": trials()[wildcards.case].runs,
                "requests": trials()[wildcards.case].requests,
            },
            code=code_of("measure_estimates"),
        script:
            "../scripts/measure_estimates.py"

    rule error_estimates:
        input:
            if_outdated("error_estimates"),
            cases=lambda wildcards: expand(rules.measure_error_estimates.output, case=trials()),
        output:
            figure=figure_files(RESULTS / "figures/error_estimates", TOPIC, "figure"),
            summary=table_files(STEM, TOPIC, "summary"),
            kinds=table_files(f"{STEM}_kinds", TOPIC, "kinds"),
            searches=table_files(f"{STEM}_searches", TOPIC, "searches"),
        log:
            RESULTS / "logs/error_estimates.log",
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            settings=lambda wildcards: list(trials()),
            code=code_of("report_estimates"),
            caption="The error that a run reports, against its true one.",
        script:
            "../scripts/report_estimates.py"

    ESTIMATE_FILES += rules.error_estimates.output
