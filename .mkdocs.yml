site_name: alpha-plugin
docs_dir: docs
site_dir: build/site
use_directory_urls: false # so that the site opens from disk

nav:
  - Start here: index.md
  - Guides:
      - guides/backtest.md
      - guides/screen.md
      - guides/pipeline.md
      - guides/library.md
      - guides/compare.md
  - Examples:
      - examples/README.md
      - examples/backtest_portfolio.ipynb
      - examples/screen_library.ipynb
      - examples/add_to_library.ipynb
      - examples/compare_signals.ipynb
  - Your data:
      - input.md
      - vendors.md
      - timing.md
      - characteristics.md
  - Reference:
      - glossary.md
      - method.md
      - screen.md
      - trading.md
      - limits.md
      - statistics.md
      - commands.md
      - options.md
      - api.md
  - Going further:
      - alphalens.md
      - zipline.md
      - plugins.md
      - scale.md
      - paper.md
      - upgrading.md
  - Measurements:
      - results.md
      - performance.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocs-jupyter:
      include: ["*.ipynb"]
  - mkdocstrings:
      handlers:
        python:
          # In the install's tree of links, factors/ and hooks/ are inside the package.
          paths: [build/__editable__.alpha_plugin-*]
          options:
            docstring_style: numpy
            filters: public
            heading_level: 3
            members_order: __all__
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
