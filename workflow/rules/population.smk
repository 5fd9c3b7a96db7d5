# Detections, population limits and occurrence rates.


rule population_batch:
    input:
        population_fits,
    output:
        temp(at(store.POPULATION_PART)),
    log:
        at("logs/population/{batch}-{key}.log"),
    conda:
        ENVIRONMENT
    resources:
        runtime=growing(lambda w: cost.survey_minutes(RUN.config, batch_of(w).size)),
        mem_mb=growing(lambda w: cost.survey_megabytes(batch_of(w).size)),
    shell:
        job("population_batch {wildcards.key} {wildcards.batch}")


rule population:
    input:
        at(FINISHED),
        parts(store.POPULATION_PART, PRODUCTS.population_key),
        requested(PRODUCTS.population),
    output:
        at(PRODUCTS.population_done),
        published(products.POPULATION_TABLES),
    log:
        at("logs/population.log"),
    conda:
        ENVIRONMENT
    resources:
        runtime=growing(lambda w: cost.survey_minutes(RUN.config, planned_targets())),
        mem_mb=growing(lambda w: cost.survey_megabytes(planned_targets())),
    params:
        key=PRODUCTS.population_key,
    shell:
        job("population {params.key}")
