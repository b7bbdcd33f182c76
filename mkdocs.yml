site_name: fcpca
site_dir: build/site
use_directory_urls: false  # so that the pages also open from a folder
theme: readthedocs
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}

markdown_extensions:
  - toc:  # the anchors that GitHub gives
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            filters: ["!^_"]
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false

nav:
  - index.md
  - Start: [tutorial.md, tutorial-real-data.md]
  - Preparing a study: [domains.md, layouts.md, denoising.md, workflows.md]
  - Judging the results: [reliability.md, report.md]
  - Other analyses: [compare.md, regions.md, fanova.md, smooth.md, continuous.md]
  - Python: [python.md, reference.md, from-fdapde.md]
  - Look up: [commands.md, config.md, inputs.md, outputs.md, performance.md]
  - For reviewers: [method.md, method-compare.md, method-others.md, papers.md, levels.md, accuracy.md]
  - development.md
