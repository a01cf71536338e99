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
extra_css: [site.css]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight: {pygments_lang_class: true}
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [.ci/field_comments.py]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            docstring_section_style: list
            filters: ["!^_"]
nav:
  - Start: index.md
  - Tutorials: [tutorial-training.md, tutorial-benchmark.md, tutorial-misreport.md, tutorial-history.md, tutorial.md, examples/index.md]
  - Ideas: [example.md, terms.md, mechanism.md, paper.md]
  - Environments: [environments.md, env-sequential.md, env-graph.md, env-stream.md, env-posted-price.md, env-matching.md, env-misreport.md]
  - Research: [markets.md, stays.md, policies.md, learning.md, benchmark.md, audit.md, metrics.md, misreport.md]
  - Your own data: [importing.md, rules.md, datasets.md, placing.md]
  - Figures: [leaderboard.md, results.md, gains.md, performance.md]
  - Reference: [commands.md, api.md, upgrading.md, contributing.md]
