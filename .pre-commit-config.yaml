# The hook uses the active environment's tools, so their versions stand only in pyproject.toml.
repos:
  - repo: local
    hooks:
      - id: lint
        name: nox -s lint
        entry: nox -s lint
        language: system
        types_or: [python, pyi, c++, toml, markdown]
        pass_filenames: false
