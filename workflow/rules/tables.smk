# The survey's tables.


rule gather:
    input:
        PLAN,
        all_fits,
        requested(PRODUCTS.tables),
    output:
        FINISHED,
        TABLES,
        store.SUMMARY,
    log:
        "logs/gather.log",
    localrule: True
    shell:
        "job gather > {log}"
