# All that the rules need under --software-deployment-method conda, besides kimapipe. That comes
# from Snakemake's own environment (see environment.yml): the workflow imports it to name its
# files, and the jobs must run the very same code.
channels:
  - conda-forge
dependencies:
  - coreutils
