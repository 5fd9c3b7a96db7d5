# From files and source ids to batches of targets.


# Local, since compute nodes may have no network; one at a time, to spare the archive.
rule download:
    output:
        store.DOWNLOADED,
    log:
        "logs/download/{chunk}.log",
    localrule: True
    resources:
        archive_connections=1,
    shell:
        "job download {wildcards.chunk} > {log}"


workflow.global_resources.setdefault("archive_connections", 1)


rule ingest:
    input:
        downloaded,
    output:
        store.INDEX,
    log:
        "logs/ingest/{chunk}.log",
    resources:
        runtime=growing(lambda w: cost.ingest_minutes(RUN.chunks[w.chunk])),
        mem_mb=growing(lambda w: cost.ingest_megabytes(RUN.chunks[w.chunk])),
    shell:
        "job ingest {wildcards.chunk} > {log}"


checkpoint plan:
    input:
        [store.INDEX.format(chunk=chunk) for chunk in RUN.chunks],
        # While the plan is missing, Snakemake does not ask whether the tables are stale.
        requested(Product(PLAN, [])),
    output:
        PLAN,
    log:
        "logs/plan.log",
    localrule: True
    shell:
        "job plan > {log}"
