for series in study.solved():

    rule:
        name:
            f"solve_{series.name}"
        input:
            lambda wildcards, series=series: [
                series.chunk_path(name) for name in series.chunks(wildcards.get("part", ""))
            ],
        output:
            [update(path) for path in series.outputs()],
        log:
            study.path("logs", series.log_name),
        wildcard_constraints:
            part=one_of(series.parts),
        priority: round(series.minutes)
        group:
            "short" if series.minutes < 1 and series.threads == 1 else None
        conda:
            ENVIRONMENT
        threads: series.threads
        resources:
            mem_mb=series.megabytes,
            disk_mb=MODEST["disk_mb"],
            runtime=10 + 3 * round(series.minutes),
        params:
            job=lambda wildcards, series=series: series.job(wildcards.get("part", "")),
        script:
            "../scripts/solve.py"

    if series.chunk_counts:
        count = max(series.chunk_counts.values())

        rule:
            name:
                f"solve_chunks_of_{series.name}"
            output:
                update(series.chunk_path("{chunk}")),
            log:
                study.path("logs", f"solve_{series.name}_{{chunk}}.log"),
            wildcard_constraints:
                chunk=one_of(name for part in series.parts for name in series.chunks(part)),
            priority: round(series.minutes / count)
            conda:
                ENVIRONMENT
            threads: series.threads
            resources:
                mem_mb=series.chunk_memory,
                disk_mb=MODEST["disk_mb"] + series.chunk_megabytes // count,
                runtime=10 + 3 * round(series.minutes / count),
            params:
                chunk=lambda wildcards, series=series: series.chunk_job(wildcards.chunk),
                code=job_hash(series.settings),
            script:
                "../scripts/solve_chunk.py"


for sweep in study.every_sweep().values():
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
                **(MODEST | {"mem_mb": sweep.references[-1].megabytes}),
            params:
                job=sweep.references[-1].job(""),
            script:
                "../scripts/merge.py"
