# `make docs` builds site/index.html. Neither building it nor reading it needs a network.
site_name: plusdc-jax
strict: true
hooks: [docs/site/hooks.py]
exclude_docs: |
  site/hooks.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [site/style.css]
extra:
  generator: false
  polyfills: [site/iframe-worker.js]

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false
            docstring_options: { warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 3 }

nav:
  - Home: index.md
  - Tutorials:
      - walkthroughs.md
      - questions.md
      - recipes.md
      - equivalents.md
  - Guides:
      - input.md
      - The model: model.md
      - effects.md
      - Strength over time: time.md
      - ties.md
      - Sharpness: sharpness.md
      - diagnostics.md
      - inference.md
      - reports.md
      - prediction.md
      - selection.md
      - Studies: studies.md
      - Comparing methods: comparing.md
      - Batches: batches.md
      - scores.md
      - Networks: networks.md
      - learned-studies.md
      - Using JAX: jax.md
  - Reference:
      - glossary.md
      - Names and commands: reference.md
      - api.md
      - operations.md
      - paper.md
      - performance.md
      - architecture.md
