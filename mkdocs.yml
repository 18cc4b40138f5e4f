site_name: jaxseg
site_description: Exact minimum-description-length segmentation of dependent time series, on JAX
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [style.css]
exclude_docs: hooks/
hooks: [docs/hooks/examples.py, docs/hooks/formulas.py]
extra:
  # The build runs these pages' examples, and the notebooks. The tests run those of the other pages.
  run_by_build:
    - ar.md
    - default.md
    - gallery.md
    - guide.md
    - index.md
    - mean-shift.md
    - migrating.md
    - multivariate.md
    - shapes.md
    - trend.md
    - uncertainty.md
markdown_extensions:
  - attr_list
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Getting started: index.md
  - Gallery: gallery.md
  - Using it:
      - Choosing a model: models.md
      - Python: guide.md
      - A model of your own: own-model.md
      - Command line: command-line.md
      - Input files: files.md
      - Scale: scale.md
      - Inside a JAX program: jax.md
      - Monte Carlo studies: studies.md
      - Sound recordings: audio.md
      - From an earlier release, ruptures or R: migrating.md
  # The build adds the rest of notebooks/.
  - Notebooks: [notebooks/tour.md]
  - Methods:
      - The default: default.md
      - Autoregression: ar.md
      - Mean shifts: mean-shift.md
      - Trends that bend: trend.md
      - Counts, ARMA and GARCH: counts-arma-garch.md
      - Waveforms that repeat: shapes.md
      - Channels and volatility: multivariate.md
      - Intervals, tests and diagnostics: uncertainty.md
  - Figures:
      - Speed and memory: benchmarks.md
      - Accuracy: accuracy.md
      - The papers' tables: papers.md
  - Reference:
      - API: api.md
      - Stored formats: formats.md
      - Architecture: architecture.md
      - The search: search.md
      - References and data: references.md
