# Any run can be asked for by its file, also on a grid or at an order that no sweep lists.
SHORT_SWEEPS, SHORT_GRIDS, ORDERS = study.short_sweeps()


rule solve:
    """One method, at one order, on one grid."""
    input:
        chunks=lambda wildcards: study.batch(wildcards).chunks,  # if it has many nodes or samples
        check=if_outdated("solve"),
    output:
        update(RUNS / "{sweep}/{method}/N{cells}_K{order}.nc"),
    log:
        RESULTS / "logs/solve_{sweep}_{method}_N{cells}_K{order}.log",
    wildcard_constraints:
        method=one_of(study.methods),
    priority: lambda wildcards: study.batch(wildcards).seconds
    group:
        lambda wildcards: study.batch(wildcards).group
    conda:
        ENVIRONMENT
    threads: lambda wildcards: study.batch(wildcards).threads
    resources:
        **resources_of(lambda wildcards: study.batch(wildcards).resources),
    params:
        runs=runs_of(study.batch),
    script:
        "../scripts/solve.py"


# A reference, or any other method that has no order. Monte Carlo is merged from its samples.
use rule solve as solve_reference with:
    input:
        chunks=lambda wildcards: study.batch(wildcards).chunks,
        check=if_outdated("solve_reference"),
    output:
        update(RUNS / "{sweep}/{method}/N{cells}.nc"),
    log:
        RESULTS / "logs/solve_{sweep}_{method}_N{cells}.log",


# Some of Monte Carlo's samples: 50000+25000 are the 25,000 that follow the first 50,000.
use rule solve as solve_samples with:
    input:
        chunks=[],
        check=if_outdated("solve_samples"),
    output:
        update(RUNS / "{sweep}/{method}/N{cells}_{samples}.nc"),
    log:
        RESULTS / "logs/solve_{sweep}_{method}_N{cells}_{samples}.log",
    wildcard_constraints:
        method="chunks",
        samples=r"\d+\+\d+",


# All orders in one job, where each run takes less time than the start of a job.
if SHORT_SWEEPS:
    every_order = lambda wildcards: study.batch_of_orders(wildcards, ORDERS)

    use rule solve as solve_orders with:
        input:
            chunks=lambda wildcards: every_order(wildcards).chunks,
            check=if_outdated("solve_orders"),
        output:
            [update(RUNS / "{sweep}/{method}" / f"N{{cells}}_K{order}.nc") for order in ORDERS],
        log:
            RESULTS / "logs/solve_{sweep}_{method}_N{cells}.log",
        wildcard_constraints:
            sweep=one_of(SHORT_SWEEPS),
            method=one_of(one.method for name in study.sweeps for one in study.swept(name)),
            cells=one_of(SHORT_GRIDS),
        priority: lambda wildcards: every_order(wildcards).seconds
        group:
            lambda wildcards: every_order(wildcards).group
        threads: lambda wildcards: every_order(wildcards).threads
        resources:
            **resources_of(lambda wildcards: every_order(wildcards).resources),
        params:
            runs=runs_of(every_order),

    ruleorder: solve_orders > solve


rule solve_chunk:
    """A share of the nodes or samples of a run that has more than the sweep's `chunk`."""
    input:
        if_outdated("solve_chunk"),
    output:
        update(RUNS / "{sweep}/{method}/chunks/N{cells}_{chunk}.zip"),
    log:
        RESULTS / "logs/solve_{sweep}_{method}_N{cells}_{chunk}.log",
    wildcard_constraints:
        method=one_of(study.methods),
        chunk=r"(?:K\d+_)?\d+of\d+",
    priority: lambda wildcards: study.chunk(wildcards).seconds
    conda:
        ENVIRONMENT
    threads: lambda wildcards: study.chunk(wildcards).threads
    resources:
        **resources_of(lambda wildcards: study.chunk(wildcards).resources),
    params:
        settings=lambda wildcards: study.chunk(wildcards).job,
        code=study.chunk_hash,
    script:
        "../scripts/solve_chunk.py"
