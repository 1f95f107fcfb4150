# The manual as a site: `make docs` builds it into build/site.
site_name: dOPT
site_description: Fast, exact derivatives of the solutions of convex conic programs
site_dir: build/site
strict: true
use_directory_urls: false # so that the pages can be read from a folder, without a server
exclude_docs: theme/*.py
not_in_nav: source/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Start:
      - install.md
      - tutorial.md
      - gallery.md
      - answers.md
      - Migration: migration.md
      - diffopt.md
  - Interfaces:
      - Layers: layers.md
      - Models: models.md
      - nonlinear.md
      - NumPy: python.md
      - reference.md
      - julia.md
      - c.md
      - go.md
      - Files and the command: files.md
  - How it works:
      - method.md
      - solver.md
      - cones.md
      - singular.md
      - performance.md
      - tables.md
      - limits.md
  - Working on it:
      - contributing.md
      - architecture.md

theme:
  name: material
  font: false # the reader's own fonts, and none from the network
  icon:
    logo: material/cone
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css: [theme/extra.css]
hooks: [docs/theme/hooks.py]

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # anchors as on GitHub

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [bindings/python]
          options:
            allow_inspection: false # read the source, so that no framework need be installed
            docstring_options: { warn_missing_types: false }
            docstring_section_style: list
            extensions: [docs/theme/reference.py]
            filters: ["!^_", "^__call__$"]
            group_by_category: false
            heading_level: 2
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_root_members_full_path: true
            show_source: false
