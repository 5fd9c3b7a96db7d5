# Detections, population limits and occurrence rates.


rule population:
    input:
        FINISHED,
    output:
        PRODUCTS.population_done,
        products.POPULATION_TABLES,
    log:
        "logs/population.log",
    localrule: True
    shell:
        "job population {PRODUCTS.population_key} > {log}"
