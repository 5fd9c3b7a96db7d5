# Never run. Its path shows where the results go, once Snakemake has added a module's `prefix`.
rule results_folder:
    input:
        at("store"),
