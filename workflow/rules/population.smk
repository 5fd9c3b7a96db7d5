# Detections, population limits and occurrence rates.


rule population_batch:
    input:
        batch_fits,
    output:
        temp(store.POPULATION_PART),
    log:
        "logs/population/{batch}-{key}.log",
    resources:
        runtime=growing(lambda w: cost.survey_minutes(RUN.config, batch_of(w).size)),
        mem_mb=growing(lambda w: cost.survey_megabytes(batch_of(w).size)),
    shell:
        job("population_batch {wildcards.key} {wildcards.batch}")


rule population:
    input:
        FINISHED,
        parts(store.POPULATION_PART, PRODUCTS.population_key),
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
        job("population {params.key}")
