# The options that the survey runs best with. Snakemake reads them unless --workflow-profile names
# another profile, and the command line overrides each. docs/running.md has the reasons at length.

# kimapipe has its own lock, under which a killed run needs no --unlock.
nolock: true
rerun-incomplete: true
# Files are written whole or not at all, so one that a failed job leaves is good, or is the user's.
keep-incomplete: true
# One bad batch should not idle the others overnight.
keep-going: true
# A rule's wording is no reason to refit: the names of its files say what they depend on.
rerun-triggers: [mtime, params, input]
# The default scheduler starts a solver for every round, which takes longer than many jobs.
scheduler: greedy
resources:
  archive_connections: 1
