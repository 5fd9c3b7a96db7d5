# The quick half of `make lint`, with the pinned tools of .venv.
repos:
  - repo: local
    hooks:
      - {id: ruff, name: ruff, entry: .venv/bin/ruff check --fix, language: system, types_or: [python, pyi, jupyter]}
      - {id: format, name: ruff format, entry: .venv/bin/ruff format, language: system, types_or: [python, pyi, jupyter]}
      - {id: cython-lint, name: cython-lint, entry: .venv/bin/cython-lint, language: system, types: [cython]}
      - {id: snakefmt, name: snakefmt, entry: .venv/bin/snakefmt, language: system, types: [file], files: '(Snakefile|\.smk)$'}
