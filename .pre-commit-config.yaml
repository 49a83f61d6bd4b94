# The hooks call make, so that they run the same tools and versions as CI.
repos:
  - repo: local
    hooks:
      - id: format
        name: ruff fixes and formatting
        entry: make format
        language: system
        types_or: [python, jupyter]
        pass_filenames: false
      - id: lint
        name: ruff, mypy and import-linter
        entry: make lint
        language: system
        types_or: [python, jupyter]
        pass_filenames: false
