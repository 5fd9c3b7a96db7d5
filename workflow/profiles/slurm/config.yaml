# snakemake --profile workflow/profiles/slurm; see docs/slurm.md.
executor: slurm
jobs: 500
local-cores: 1
# Each rule asks for time and memory by its work, and doubles both on every retry.
retries: 2
latency-wait: 60
default-resources:
  runtime: 60 * attempt
  mem_mb: 4000 * attempt
  # slurm_account: my_account
  # slurm_partition: my_partition

# As in profiles/default, which this profile replaces if it is given as --workflow-profile.
nolock: true
rerun-incomplete: true
keep-incomplete: true
keep-going: true
rerun-triggers: [mtime, params, input]
scheduler: greedy
resources:
  archive_connections: 1
