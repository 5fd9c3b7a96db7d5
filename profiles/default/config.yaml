# Snakemake applies this profile to every run of the Snakefile beside it.

# kimapipe's own lock dies with its process, so a killed run needs no --unlock.
nolock: true
rerun-incomplete: true
# One bad batch should not idle the others overnight.
keep-going: true
# The default scheduler starts a solver for every round, which takes longer than many jobs.
scheduler: greedy
# A rule's wording is no reason to refit: the names of its files say what they depend on.
rerun-triggers: [mtime, params, input]
