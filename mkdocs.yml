site_name: semgym
strict: true
use_directory_urls: false  # so that the site also opens from disk
hooks: [.ci/site.py]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
markdown_extensions: [pymdownx.superfences, pymdownx.highlight, {toc: {permalink: true, toc_depth: 2}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            docstring_section_style: list
            filters: ["!^_"]
nav:
  - Start: index.md
  - Tutorials: [tutorial-benchmark.md, tutorial-misreport.md, tutorial.md, examples/index.md]
  - Ideas: [example.md, terms.md, mechanism.md, paper.md]
  - Research: [markets.md, stays.md, environments.md, policies.md, learning.md, benchmark.md, metrics.md, misreport.md]
  - Your own data: [importing.md, rules.md, datasets.md, placing.md]
  - Figures: [leaderboard.md, results.md, gains.md, performance.md]
  - Reference: [api.md, upgrading.md, contributing.md]
