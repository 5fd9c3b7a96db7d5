# Detections, population limits and occurrence rates.


rule population:
    input:
        FINISHED,
        requested(PRODUCTS.population),
    output:
        PRODUCTS.population_done,
        products.POPULATION_TABLES,
    log:
        "logs/population.log",
    resources:
        runtime=growing(lambda w: cost.survey_minutes(RUN.config, planned_targets())),
        mem_mb=growing(lambda w: cost.survey_megabytes(planned_targets())),
    params:
        key=PRODUCTS.population_key,
    shell:
        "job population {params.key} > {log}"
