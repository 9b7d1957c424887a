# `make docs` builds this with Zensical.
site_name: cf-ax
site_description: Adaptive experiments for power control in cell-free massive MIMO

theme:
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
# Pages open straight from the disk, too.
use_directory_urls: false

extra:
  polyfills: [scripts/iframe-worker.js]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - offline  # so that the search works there as well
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
  - Compare schemes:
      - scenarios.md
      - deployments.md
      - comparing.md
      - reports.md
  - Tune your own:
      - policies.md
      - learning.md
      - access.md
      - motion.md
      - steering.md
  - Use your simulator:
      - simulators.md
      - operators.md
      - clusters.md
  - Solve one network:
      - solvers.md
      - emulator.md
  - Bring your channels:
      - files.md
  - Methods:
      - model.md
      - search.md
      - benchmarks.md
  - Reference:
      - keys.md
      - api.md
      - storage.md
      - ax.md
      - architecture.md
