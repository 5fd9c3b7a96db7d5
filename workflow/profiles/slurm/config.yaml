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
