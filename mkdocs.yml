site_name: openmdao_maestro
site_description: A trust-region optimizer for OpenMDAO that takes one substep per discipline
theme:
  name: readthedocs
  highlightjs: true
use_directory_urls: false  # so that the built manual can be read from disk

nav:
  - Home: index.md
  - Using it:
      - Tutorial: tutorial.md
      - Switching from SLSQP, IPOPT or SNOPT: switching.md
      - With other tools: tools.md
      - Reading the result: results.md
      - Rough models: derivatives.md
      - Long runs: long-runs.md
      - Design studies: studies.md
      - Substep methods: substeps.md
      - Coupled disciplines: couplings.md
      - Savings: savings.md
      - Large problems: large-problems.md
      - Parallel runs: mpi.md
      - Plain arrays: arrays.md
  - Reference:
      - Options: options.md
      - API: api.md
      - Benchmarks: benchmarks.md
      - The method: method.md
      - Architecture: architecture.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: true
            show_source: false
            show_bases: false
            members_order: source
