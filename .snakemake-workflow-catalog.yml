usage:
  mandatory-flags:
    desc: Install the kimapipe package beside Snakemake first; environment.yml does that with conda.
  # The jobs run kimapipe from that environment; see workflow/envs/shell.yaml.
  software-stack-deployment:
    conda: true
    singularity: false
    singularity+conda: false
  report: true
