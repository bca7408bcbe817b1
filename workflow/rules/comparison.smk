# Which method wins: workflow/config/comparison.yaml.
COMPARISON_FILES = []
COMPARISON_CASES = list(study.comparison.cases) if study.comparison else []
TOPIC = "5 Which method wins"
contest = lambda wildcards: study.cases_of("comparison")[wildcards.case]
contests_reference = lambda wildcards: study.reference_of("comparison", wildcards.case)


use rule solve as reference_of_comparison with:
    input:
        chunks=[],
        check=if_outdated("reference_of_comparison"),
    output:
        update(RESULTS / "comparison/{case}/comparison_reference/N{cells}.nc"),
    log:
        RESULTS / "logs/solve_{case}_comparison_reference_N{cells}.log",
    wildcard_constraints:
        case=one_of(COMPARISON_CASES),
    priority: lambda wildcards: contests_reference(wildcards).seconds
    group:
        lambda wildcards: contests_reference(wildcards).group
    threads: lambda wildcards: contests_reference(wildcards).threads
    resources:
        **resources_of(lambda wildcards: contests_reference(wildcards).resources),
    params:
        runs=runs_of(contests_reference),


rule measure_entry:
    """One method on one case, with every scheme and on every grid."""
    input:
        if_outdated("measure_entry"),
        reference=lambda wildcards: contest(wildcards).reference_path,
    output:
        update(RESULTS / "comparison/{case}/{method}.csv"),
    log:
        RESULTS / "logs/comparison_{case}_{method}.log",
    wildcard_constraints:
        case=one_of(COMPARISON_CASES),
        method=one_of(m for case in COMPARISON_CASES for m in study.comparison.schemes_of(case)),
    conda:
        ENVIRONMENT
    resources:
        **MODEST,
    params:
        settings=lambda wildcards: contest(wildcards).entries[wildcards.method],
        code=code_of("measure_entry"),
    script:
        "../scripts/measure_entry.py"


for case in COMPARISON_CASES:
    name, methods = f"comparison_{case}", list(study.comparison.schemes_of(case))

    rule:
        name:
            name
        input:
            if_outdated(name),
            entries=expand(rules.measure_entry.output, case=case, method=methods),
        output:
            figure=figure_files(f"{RESULTS}/figures/{name}", TOPIC, case),
            table=table_files(f"{RESULTS}/tables/{name}", TOPIC, f"{case}: table"),
        log:
            f"{RESULTS}/logs/{name}.log",
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            settings={"methods": methods},
            code=code_of("plot_comparison"),
            caption="The whole error against CPU time. Lower and further left is better.",
        script:
            "../scripts/plot_comparison.py"

    COMPARISON_FILES += getattr(rules, name).output


if study.by_order():

    rule comparison_by_order:
        input:
            if_outdated("comparison_by_order"),
            entries=[
                f"{RESULTS}/comparison/{case}/{method}.csv" for case, method in study.by_order()
            ],
        output:
            figure=figure_files(RESULTS / "figures/hsg_by_order", TOPIC, "by order"),
            table=table_files(RESULTS / "tables/hsg_by_order", TOPIC, "by order: table"),
        log:
            RESULTS / "logs/comparison_by_order.log",
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            settings={"schemes": study.comparison.by_order.schemes, "entries": study.by_order()},
            code=code_of("report_orders"),
            caption="How often hSG limits, and its error and cost beside collocation, by the scheme's order.",
        script:
            "../scripts/report_orders.py"

    COMPARISON_FILES += rules.comparison_by_order.output
