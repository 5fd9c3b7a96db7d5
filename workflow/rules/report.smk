# The HTML report. Its target pages are shared among a few jobs, to be drawn side by side.


rule pages:
    input:
        FINISHED,
    output:
        products.PAGES_DONE,
    log:
        "logs/pages/{key}-{share}.log",
    resources:
        runtime=growing(lambda w: cost.listing_minutes(planned_targets())),
        mem_mb=growing(lambda w: cost.survey_megabytes(planned_targets())),
    shell:
        job("pages {wildcards.key} {wildcards.share}")


rule report:
    input:
        requested(PRODUCTS.report),
        TABLES,
        PRODUCTS.population_done,
        products.POPULATION_TABLES,
        expand(
            products.PAGES_DONE, key=PRODUCTS.pages_key, share=range(RUN.config.report.page_jobs)
        ),
    output:
        PRODUCTS.report_done,
        products.REPORT,
    log:
        "logs/report.log",
    resources:
        runtime=growing(lambda w: cost.survey_minutes(RUN.config, planned_targets())),
        mem_mb=growing(lambda w: cost.survey_megabytes(planned_targets())),
    params:
        key=PRODUCTS.report_key,
    shell:
        job("report {params.key}")
