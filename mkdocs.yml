site_name: walshkde
site_description: Fast, exact kernel density estimation for binary vectors
site_dir: build/site
# The pages fetch nothing, and open from a folder too. Search needs a server, such as `mkdocs serve`.
use_directory_urls: false
strict: true
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

hooks: [docs/hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            # The options of `read` are keywords that its signature gathers.
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            filters: ["!^_"]
            heading_level: 2
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - admonition
  - tables
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.superfences

nav:
  - Which class do I want?: index.md
  - Tutorial: tutorial.md
  - Walk-throughs:
      - A survey with gaps: survey.md
      - A screening library: screening.md
      - A batch job: batch.md
      - Gallery: gallery.md
  - Guides:
      - Choosing a kernel: kernels.md
      - Files and the command line: files.md
      - Past one machine: cluster.md
      - Moving from statsmodels: statsmodels.md
  - Evidence:
      - Accuracy: accuracy.md
      - Benchmarks: benchmarks.md
  - Reference:
      - The names at a glance: api.md
      - API reference: reference.md
      - Glossary: glossary.md
      - The method: method.md
      - The other estimators' methods: conditionals.md
      - Limits: limits.md
      - The model file: format.md
      - Architecture: architecture.md
