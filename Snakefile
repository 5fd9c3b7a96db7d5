# A Gaia epoch-astrometry survey: snakemake --cores N [--configfile FILE]

from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/options.smk"
include: "workflow/rules/common.smk"
include: "workflow/rules/ingest.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/population.smk"
include: "workflow/rules/report.smk"


# It has a command and no output, so that even a finished survey prints its summary.
rule all:
    default_target: True
    input:
        FINISHED,
        TABLES,
        PRODUCTS.population_done,
        products.POPULATION_TABLES,
        REPORT,
    log:
        "logs/all.log",
    localrule: True
    shell:
        "date > {log}"
