# The HTML report. If it has many target pages, further jobs draw most of them side by side.


rule pages:
    input:
        at(FINISHED),
    output:
        at(products.PAGES_DONE),
    log:
        at("logs/pages/{key}-{share}.log"),
    conda:
        ENVIRONMENT
    resources:
        runtime=growing(lambda w: cost.listing_minutes(planned_targets())),
        mem_mb=growing(lambda w: cost.survey_megabytes(planned_targets())),
    shell:
        job("pages {wildcards.key} {wildcards.share}")


rule report:
    input:
        requested(PRODUCTS.report),
        at(products.TABLES),
        at(PRODUCTS.population_done),
        at(products.POPULATION_TABLES),
        page_shares,
    output:
        at(PRODUCTS.report_done),
        published([products.REPORT]),
    log:
        at("logs/report.log"),
    conda:
        ENVIRONMENT
    resources:
        runtime=growing(lambda w: cost.survey_minutes(RUN.config, planned_targets())),
        mem_mb=growing(lambda w: cost.survey_megabytes(planned_targets())),
    params:
        key=PRODUCTS.report_key,
    shell:
        job("report {params.key}")
