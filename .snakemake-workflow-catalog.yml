usage:
  mandatory-flags:
    desc: Install the kimapipe package beside Snakemake first; environment.yml does that with conda.
  # The rules run in that one environment, and name none of their own.
  software-stack-deployment:
    conda: true
    singularity: false
    singularity+conda: false
  report: false
