site_name: centerwise
docs_dir: ../docs
site_dir: ../site
hooks: [hooks.py]

theme:
  name: material
  font: false  # web fonts would need the internet
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]

extra:
  polyfills: [assets/iframe-worker.js]

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [../src]
          options:
            docstring_section_style: table
            docstring_options: {warn_missing_types: false}
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

validation:
  anchors: warn
  unrecognized_links: warn

nav:
  - Home: index.md
  - Learn:
      - install.md
      - first-analysis.md
      - choosing.md
      - from-r-or-sas.md
  - Measures:
      - methods/smr-srr.md
      - methods/risk.md
      - methods/rmst.md
      - methods/frailty.md
      - methods/cusum.md
  - Look up:
      - input.md
      - large-cohorts.md
      - recipes.md
      - report.md
      - reference.md
      - API:
          - api/functions.md
          - api/results.md
          - api/simulate.md
          - api/commands.md
  - Evidence and design:
      - Validation:
          - validation/README.md
          - validation/stress.md
          - validation/verdicts.md
          - validation/flagging.md
          - validation/smr-srr.md
          - validation/rmst.md
          - validation/lognormal.md
          - validation/gamma.md
          - validation/cusum.md
      - performance.md
      - architecture.md
