# A Gaia epoch-astrometry survey: snakemake --cores N [--configfile FILE]


include: "workflow/Snakefile"


# The default target, which cannot come from an included file.
use rule all as survey with:
    conda:
        "workflow/envs/shell.yaml"
