COMPARISON_FILES = []


rule measure_entry:
    input:
        lambda wildcards: study.comparison[wildcards.case].reference_path,
    output:
        update(study.path("comparison", "{case}", "{method}.csv")),
    log:
        study.path("logs", "comparison_{case}_{method}.log"),
    wildcard_constraints:
        case=one_of(study.comparison),
        method=one_of(name for one in study.comparison.values() for name in one.entries),
    conda:
        ENVIRONMENT
    resources:
        **MODEST,
    params:
        jobs=lambda wildcards: study.comparison[wildcards.case].entries[wildcards.method],
        code=code_of("jobs.timing"),
    script:
        "../scripts/measure_entry.py"


for name, contest in study.comparison.items():
    figure = figure_files(study.path("figures", f"comparison_{name}"), "5 Which method wins", name)
    table = table_files(
        study.path("tables", f"comparison_{name}"), "5 Which method wins", f"{name}: table"
    )
    COMPARISON_FILES += map(str, figure + table)

    rule:
        name:
            f"comparison_{name}"
        input:
            expand(rules.measure_entry.output, case=name, method=contest.entries),
        output:
            figure=figure,
            table=table,
        log:
            study.path("logs", f"comparison_{name}.log"),
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            code=code_of("reporting.convergence"),
            caption="The whole error against CPU time. Lower and further left is better.",
        script:
            "../scripts/plot_comparison.py"


if study.by_order():
    topic = "5 Which method wins"
    figure = figure_files(study.path("figures", "hsg_by_order"), topic, "by order")
    table = table_files(study.path("tables", "hsg_by_order"), topic, "by order: table")
    COMPARISON_FILES += map(str, figure + table)

    rule comparison_by_order:
        input:
            study.by_order(),
        output:
            figure=figure,
            table=table,
        log:
            study.path("logs", "comparison_by_order.log"),
        conda:
            ENVIRONMENT
        resources:
            **MODEST,
        params:
            schemes=study.config.comparison.by_order.schemes,
            code=code_of("reporting.orders"),
            caption="How often hSG limits, and its error and cost beside collocation, by the scheme's order.",
        script:
            "../scripts/report_orders.py"
