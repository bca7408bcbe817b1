for series in study.solved():

    rule:
        name:
            f"solve_{series.name}"
        output:
            [update(path) for path in series.outputs()],
        log:
            study.path("logs", series.log_name),
        wildcard_constraints:
            part=one_of(series.parts),
        priority: -round(series.minutes)
        group:
            "short" if series.minutes < 1 else None
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=series.megabytes,
            disk_mb=MODEST["disk_mb"],
            runtime=10 + 3 * round(series.minutes),
        params:
            job=lambda wildcards, series=series: series.job(wildcards.get("part", "")),
        script:
            "../scripts/solve.py"


for sweep in study.sweeps.values():
    if sweep.chunks:

        rule:
            name:
                f"merge_{sweep.name}"
            input:
                expand(sweep.chunks.outputs(), part=sweep.chunks.parts),
            output:
                [update(path) for path in sweep.references[-1].outputs()],
            log:
                study.path("logs", f"merge_{sweep.name}.log"),
            conda:
                ENVIRONMENT
            resources:
                **MODEST,
            params:
                job=sweep.references[-1].job(""),
            script:
                "../scripts/merge.py"
