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
    localrule: True
    params:
        key=PRODUCTS.population_key,
    shell:
        "job population {params.key} > {log}"
