# The survey's tables.


rule gather:
    input:
        PLAN,
        all_fits,
    output:
        FINISHED,
        TABLES,
        store.SUMMARY,
    log:
        "logs/gather.log",
    localrule: True
    shell:
        "job gather > {log}"
