# The survey's tables.


rule gather_batch:
    input:
        batch_fits,
    output:
        temp(store.TABLES_PART),
    log:
        "logs/gather/{batch}-{key}.log",
    resources:
        runtime=growing(lambda w: cost.survey_minutes(RUN.config, batch_of(w).size)),
        mem_mb=growing(lambda w: cost.survey_megabytes(batch_of(w).size)),
    shell:
        job("gather_batch {wildcards.key} {wildcards.batch}")


rule gather:
    input:
        PLAN,
        all_fits,
        parts(store.TABLES_PART, RUN.key),
        requested(PRODUCTS.tables),
    output:
        FINISHED,
        TABLES,
        store.SUMMARY,
    log:
        "logs/gather.log",
    resources:
        runtime=growing(lambda w: cost.survey_minutes(RUN.config, planned_targets())),
        mem_mb=growing(lambda w: cost.survey_megabytes(planned_targets())),
    shell:
        job("gather")
