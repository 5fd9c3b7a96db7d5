# In the checkout: conda env create -f environment.yml && conda activate kimapipe
name: kimapipe
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - c-compiler
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[slurm]
