# One job for each batch and variant, one for each batch's follow-ups, and one for its screen.


rule screen:
    output:
        store.SCREEN,
    log:
        store.SCREEN_LOG,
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
        store.FITS,
    log:
        store.FIT_LOG,
    priority: fit_priority
    resources:
        runtime=growing(lambda w: cost.fit_minutes(RUN.config, variant_of(w), batch_of(w))),
        mem_mb=growing(lambda w: cost.fit_megabytes(batch_of(w))),
    shell:
        job("fit {wildcards.batch} {wildcards.fit}")


rule followup:
    input:
        configured_fits,
    output:
        store.FOLLOWUP,
    log:
        store.FOLLOWUP_LOG,
    priority: 1
    resources:
        runtime=growing(lambda w: cost.followup_minutes(RUN.config, batch_of(w))),
        mem_mb=growing(lambda w: cost.fit_megabytes(batch_of(w))),
    shell:
        job("followup {wildcards.batch}")
