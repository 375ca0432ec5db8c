site_name: lossbench
site_description: A backtesting pipeline that learns priors, and applies them to your book
strict: true
# Pages open from the disk, with no server.
use_directory_urls: false
exclude_docs: /site/
not_in_nav: /appendix.md
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}

theme:
  name: material
  font: false  # Its fonts would come from another host.
  features: [navigation.sections, navigation.footer]
extra:
  generator: false
extra_css: [site.css]

markdown_extensions:
  - tables
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

hooks: [docs/site/api.py, docs/site/repository.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          # Not the checkout: only the installed package has app/ and models/ under `lossbench`.
          paths: []
          options:
            extensions: ["docs/site/api.py:Docstrings"]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_options: {warn_missing_types: false}

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - Which model for my data: choosing.md
      - Glossary: glossary.md
  - Your data:
      - input-files.md
      - listings.md
      - recipes.md
      - data.md
  - Reserving:
      - reserving.md
      - forecasting.md
      - tail.md
      - diagnostics.md
      - review.md
      - Totals, risk and margins: risk.md
  - Backtests and priors:
      - method.md
      - results.md
      - rules.md
      - priors.md
      - updating.md
  - Models:
      - Development:
          - models/experience_stack.md
          - models/paid_incurred.md
          - models/mack.md
          - Traditional methods: models/traditional.md
          - models/odp_bootstrap.md
          - models/booked.md
          - The chainladder package: models/chainladder.md
          - models/chain_ladder.md
          - models/csr.md
          - models/gp.md
          - The Gaussian process study: gp-study.md
      - Forecast:
          - models/credibility.md
          - models/cape_cod.md
          - models/ar1.md
          - models/ssm.md
      - Stacks: models/stacks.md
      - own-model.md
  - Portfolios:
      - monitoring.md
      - dynamic-glm.md
      - score-driven.md
  - Running it:
      - commands.md
      - operations.md
      - performance.md
      - upgrading.md
  - Reference:
      - api.md
      - architecture.md
      - Contributing: repository/CONTRIBUTING.md
      - references.md
