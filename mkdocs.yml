site_name: segapp
site_description: Interactive image segmentation for the desktop
site_dir: build/manual
use_directory_urls: false  # So that the built pages also open from the disk.
strict: true
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - Guides:
      - guides/dataset.md
      - guides/review.md
      - guides/measure.md
      - guides/volumes.md
      - guides/clips.md
      - guides/cutout.md
  - Reference:
      - reference/window.md
      - reference/cli.md
      - reference/python.md
      - reference/formats.md
  - Background:
      - method.md
      - figures.md
      - benchmark-data.md
  - troubleshooting.md

theme:
  name: readthedocs
  highlightjs: false  # It would be fetched from another site.
  navigation_depth: 3

markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            # Parameters are described in words, and not always with a type.
            docstring_options: {warn_missing_types: false}
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            heading_level: 3
            separate_signature: true
            show_root_heading: true
            show_bases: false
            show_source: false
