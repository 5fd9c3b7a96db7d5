# The survey's tables.


rule gather:
    input:
        PLAN,
        all_fits,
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
        "job gather > {log}"
