# A Gaia epoch-astrometry survey: snakemake --cores N [--configfile FILE]

# Not `include:`, which would forget the default target.
workflow.include("workflow/Snakefile", overwrite_default_target=True)
