# `make docs` builds this with Zensical.
site_name: cf-ax
site_description: Adaptive experiments for power control in cell-free massive MIMO

theme:
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
# Pages open straight from the disk, too.
use_directory_urls: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }

nav:
  - index.md
  - tutorial.md
  - Set up a study:
      - choosing.md
      - scenarios.md
      - deployments.md
      - drops.md
      - policies.md
      - parameters.md
      - files.md
      - simulators.md
  - Run it:
      - steering.md
      - reports.md
      - storage.md
      - clusters.md
      - ax.md
  - Methods:
      - model.md
      - search.md
      - emulator.md
      - solvers.md
      - benchmarks.md
  - Reference:
      - keys.md
      - api.md
      - architecture.md
