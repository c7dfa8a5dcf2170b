site_name: bayes_io
# Pages link to each other as files, so the site also works when it is opened from a folder.
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: |
  /benchmarks/
  /models/
  /validation/
  /validation-tables/
extra_css: [style.css]
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]
markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 2}
  - pymdownx.highlight: {pygments_lang_class: true}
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
            extensions: ["docs/hooks.py:Docstrings"]
            heading_level: 2
            separate_signature: true
            show_root_heading: true
            show_source: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - how-to/index.md
      - Start from what you have:
          - how-to/forecast-with-pymc.md
          - how-to/choose-staff.md
          - how-to/set-stock.md
          - how-to/project-risk.md
          - how-to/cost-effectiveness.md
          - how-to/other-programs.md
          - how-to/analyse-runs.md
          - how-to/one-long-run.md
      - Inputs:
          - how-to/describe-inputs.md
          - how-to/weekdays-and-classes.md
          - how-to/change-the-prior.md
          - how-to/no-prior.md
      - Running:
          - how-to/write-a-simulator.md
          - how-to/how-many-runs.md
          - how-to/slow-simulator.md
          - how-to/run-in-parallel.md
          - how-to/run-a-study.md
      - Checking:
          - how-to/check-a-model.md
          - how-to/backtest-a-model.md
          - how-to/backtest.md
      - Deciding and sharing:
          - how-to/find-the-best.md
          - how-to/which-input-matters.md
          - how-to/value-of-information.md
          - how-to/share-results.md
  - Case studies:
      - notebooks/call_centre.md
      - notebooks/repair_crews.md
  - Explanation:
      - Methods:
          - explanation/nested-simulation.md
          - explanation/input-models.md
          - explanation/stated-inputs.md
          - explanation/sampling.md
          - explanation/regression.md
          - explanation/decisions.md
          - explanation/backtesting.md
          - explanation/search.md
          - explanation/emulation.md
          - explanation/batch-means.md
          - explanation/demand-model.md
      - Evidence: [validation.md, explanation/forecast-accuracy.md, performance.md]
      - For contributors: [architecture.md]
  - Reference:
      - reference/index.md
      - reference/glossary.md
      - reference/warnings.md
      - Functions:
          - bayes_io: reference/bayes_io.md
          - inputs: reference/bayes_io.inputs.md
          - simulators: reference/bayes_io.simulators.md
          - batching: reference/bayes_io.batching.md
          - forecast: reference/bayes_io.forecast.md
      - Rules and formats:
          - reference/simulators.md
          - reference/pymc.md
          - reference/checks.md
          - reference/batching.md
          - reference/reports.md
          - reference/results.md
          - reference/tables.md
          - reference/command-line.md
          - reference/demand-files.md
          - reference/forecasts.md
