# From files and source ids to batches of targets.


# One at a time, to spare the archive. docs/slurm.md says what to do if nodes have no network.
rule download:
    output:
        at(store.DOWNLOADED),
    log:
        at("logs/download/{chunk}.log"),
    conda:
        ENVIRONMENT
    resources:
        archive_connections=1,
        runtime=growing(lambda w: cost.download_minutes(RUN.config, RUN.chunks[w.chunk])),
        mem_mb=growing(lambda w: cost.DOWNLOAD_MEGABYTES),
    shell:
        job("download {wildcards.chunk}")


rule ingest:
    input:
        downloaded,
    output:
        at(store.INDEX),
    log:
        at("logs/ingest/{chunk}.log"),
    conda:
        ENVIRONMENT
    resources:
        runtime=growing(lambda w: cost.ingest_minutes(RUN.chunks[w.chunk])),
        mem_mb=growing(lambda w: cost.ingest_megabytes(RUN.chunks[w.chunk])),
    shell:
        job("ingest {wildcards.chunk}")


checkpoint plan:
    input:
        at(store.INDEX.format(chunk=chunk) for chunk in RUN.chunks),
        # While the plan is missing, Snakemake does not ask whether the tables are stale.
        requested(Product(PLAN, [])),
    output:
        at(PLAN),
    log:
        at("logs/plan.log"),
    conda:
        ENVIRONMENT
    resources:
        runtime=growing(lambda w: cost.listing_minutes(ingested_targets())),
        mem_mb=growing(lambda w: cost.survey_megabytes(ingested_targets())),
    shell:
        job("plan")
