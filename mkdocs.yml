site_name: kimapipe
site_dir: build/site
use_directory_urls: false # so that the site opens without a server
strict: true
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - markdown-exec
  - mkdocs-jupyter:
      include: ["*.ipynb"]
      execute: true
      allow_errors: false
      include_source: true
      include_requirejs: false
      cache: false
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            members_order: source
            separate_signature: true
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
nav:
  - index.md
  - Tutorials:
      - tutorials/survey.md
      - One star with radial velocities: tutorials/one_star.ipynb
  - Running:
      - running.md
      - inputs.md
      - velocities.md
      - hipparcos.md
      - known_planets.md
      - archive.md
      - configuration.md
      - screen.md
      - slurm.md
      - module.md
      - simulate.md
      - upgrading.md
  - Results:
      - tables.md
      - vetting.md
      - companions.md
      - predict.md
      - population.md
      - completeness.md
      - export.md
      - figures.md
  - Python:
      - python.md
      - api.md
  - Method:
      - models.md
      - anomaly.md
      - method.md
      - estimator.md
      - dnest4.md
      - kima.md
  - The project:
      - validation.md
      - performance.md
      - architecture.md
