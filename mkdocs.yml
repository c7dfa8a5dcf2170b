site_name: bayes_io
# Pages link to each other as files, so the site also works when it is opened from a folder.
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  /hooks.py
  /images/*.py
  __pycache__/
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - md_in_html
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            # Types are in the signatures, and options that are passed on are described by name.
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            heading_level: 3
            separate_signature: true
            show_root_heading: true
            show_source: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - paths.md
  - From data to draws: [inputs.md, pymc.md, importance.md, sectioning.md, checking.md]
  - Running: [simulators.md, emulation.md, scaling.md]
  - Answers: [intervals.md, decisions.md, reports.md, batching.md]
  - Catalogues: [forecasting.md, demand-files.md, demand-model.md]
  - Reference: [api.md, reference.md, results.md, command-line.md]
  - Evidence: [methods.md, validation.md, performance.md]
  - architecture.md
