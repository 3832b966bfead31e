site_name: micbench
# Its links show MkDocs the pages where they are in the repository, so one link works in both places.
docs_dir: .ci/site
use_directory_urls: false
strict: true
exclude_docs: |
  __pycache__/
  /results/**/tables/
  /results/**/runs.jsonl

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            show_root_heading: true
            show_if_no_docstring: true
            show_source: false
            separate_signature: true
            show_signature_annotations: true
            filters: ["!^_"]

nav:
  - Home: README.md
  - Guides:
      - docs/guides/compare-a-formulation.md
      - docs/guides/enter-a-program.md
      - docs/guides/choose-a-solver.md
      - docs/guides/watch-for-regressions.md
      - docs/guides/clear-a-real-day.md
  - Findings:
      - docs/results.md
      - docs/speed.md
  - Reference:
      - docs/glossary.md
      - docs/market-rules.md
      - docs/solved-days.md
      - docs/formulations.md
      - docs/solvers.md
      - docs/exactness.md
      - docs/books.md
      - docs/real-books.md
      - docs/generators.md
      - docs/studies.md
      - docs/clusters.md
      - docs/report.md
  - For programmers:
      - docs/python-api.md
      - docs/writing-a-formulation.md
      - docs/writing-a-solver.md
      - docs/architecture.md
      - docs/adding-a-rule.md
      - CONTRIBUTING.md
