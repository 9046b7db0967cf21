site_name: hrv-sweep
strict: true
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.superfences
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true  # the public names load on first use
            docstring_style: null
            extensions: [docs/hooks.py]
            separate_signature: true
            heading_level: 2
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_"]
nav:
  - Overview: index.md
  - Start: [walkthrough.md, terms.md]
  - Studies: [study.md, inputs.md, holters.md, methods.md, functions.md]
  - Results: [statistics.md, notebooks.md, store.md, papers.md]
  - Machines: [clusters.md, gpus.md, performance.md]
  - Reference: [reference/commands.md, reference/studies.md, reference/measures.md, reference/plots.md]
  - architecture.md
