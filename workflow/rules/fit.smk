# One job for each batch and variant, one for each batch's follow-ups, and one for its screen.


rule screen:
    output:
        at(store.SCREEN),
    log:
        at(store.SCREEN_LOG),
    conda:
        ENVIRONMENT
    resources:
        runtime=growing(lambda w: cost.screen_minutes(batch_of(w))),
        mem_mb=growing(lambda w: cost.fit_megabytes(batch_of(w))),
    shell:
        job("screen {wildcards.batch}")


rule fit:
    input:
        screened,
        null_fit,
    output:
        at(store.FITS),
    log:
        at(store.FIT_LOG),
    priority: fit_priority
    conda:
        ENVIRONMENT
    resources:
        runtime=growing(lambda w: cost.fit_minutes(RUN.config, variant_of(w), batch_of(w))),
        mem_mb=growing(lambda w: cost.fit_megabytes(batch_of(w))),
    shell:
        job("fit {wildcards.batch} {wildcards.fit}")


rule followup:
    input:
        configured_fits,
    output:
        at(store.FOLLOWUP),
    log:
        at(store.FOLLOWUP_LOG),
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        runtime=growing(lambda w: cost.followup_minutes(RUN.config, batch_of(w))),
        mem_mb=growing(lambda w: cost.fit_megabytes(batch_of(w))),
    shell:
        job("followup {wildcards.batch}")


# In place of the three above, for a small batch.
rule fit_all:
    output:
        temp(at(store.ALL_FITTED)),
    log:
        at("logs/fit/all-{key}/{batch}.log"),
    conda:
        ENVIRONMENT
    resources:
        runtime=growing(one_job_minutes),
        mem_mb=growing(lambda w: cost.fit_megabytes(batch_of(w))),
    shell:
        job("fit_all {wildcards.batch}")
