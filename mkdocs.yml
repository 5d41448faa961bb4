site_name: lovomodel
site_description: Minimise the lowest of several costly black boxes, without derivatives
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

extra_css: [tables.css]

nav:
  - Home: index.md
  - Your job:
      - Choosing a design under limits: limits.md
      - Fitting with outliers: fitting.md
      - Worst cases and risk: risk.md
      - Driving a simulator or a cluster:
          - Expensive simulators: simulators.md
          - Ask and tell, and old calls: ask-and-tell.md
          - Noisy black boxes: noise.md
      - Comparing solvers:
          - Choosing a solver: solvers.md
          - Running a comparison: running-benchmarks.md
  - Reference:
      - Modelling: modelling.md
      - Convex sets: sets.md
      - Reading a result: results.md
      - From SciPy: scipy.md
      - The command line: command-line.md
      - File formats: formats.md
      - API: api.md
  - How it works:
      - The algorithm: algorithm.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
      - Writing an adapter: writing-an-adapter.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., adapters]
          options:
            filters: ["!^_", "!^model_config$"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
