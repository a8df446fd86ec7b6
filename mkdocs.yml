site_name: credens
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - columns.md
  - regression.md
  - models.md
  - diagnostics.md
  - workflow.md
  - input.md
  - command-line.md
  - methods.md
  - declarations.md
  - benchmarks.md
  - file-format.md
  - architecture.md
  - api.md
markdown_extensions:
  - pymdownx.snippets: {check_paths: true}
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            filters: ["!^_", "!^(bind|require_suited|explore|run|terms)$"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
