# The survey's tables.


rule gather_batch:
    input:
        batch_fits,
    output:
        temp(at(store.TABLES_PART)),
    log:
        at("logs/gather/{batch}-{key}.log"),
    conda:
        ENVIRONMENT
    resources:
        runtime=growing(lambda w: cost.survey_minutes(RUN.config, batch_of(w).size)),
        mem_mb=growing(lambda w: cost.survey_megabytes(batch_of(w).size)),
    shell:
        job("gather_batch {wildcards.key} {wildcards.batch}")


rule gather:
    input:
        at(PLAN),
        all_fits,
        parts(store.TABLES_PART, RUN.key),
        requested(PRODUCTS.tables),
    output:
        at(FINISHED),
        published(products.TABLES),
        report(update(at(store.SUMMARY)), category="Summary"),
    log:
        at("logs/gather.log"),
    conda:
        ENVIRONMENT
    resources:
        runtime=growing(lambda w: cost.survey_minutes(RUN.config, planned_targets())),
        mem_mb=growing(lambda w: cost.survey_megabytes(planned_targets())),
    shell:
        job("gather")
