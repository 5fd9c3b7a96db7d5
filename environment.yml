# In the checkout: conda env create -f environment.yml && conda activate kimapipe
name: kimapipe
channels:
  - conda-forge
  - bioconda
  - nodefaults
dependencies:
  - python>=3.11
  - c-compiler
  - pip
  - astropy>=6.1
  - corner>=2.2.2
  - jinja2>=3.1
  - matplotlib-base>=3.8.4
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2.2
  - platformdirs>=4
  - psutil>=5.9.4
  - pyarrow>=16.1
  - pydantic>=2.11
  - pyerfa>=2.0.1.4
  - pyyaml>=6
  - requests>=2.32.2
  - scipy>=1.13
  - snakemake-minimal>=9.27,<10
  - tqdm>=4.66
  - urllib3>=2.0.2
  - snakemake-executor-plugin-slurm>=2.8
  - pip:
      - --editable .
