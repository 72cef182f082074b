title: Rare events in power grids
author: the rarevents contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, src, tests, README.md, CONTRIBUTING.md, "**.ipynb_checkpoints"]
bibtex_bibfiles: [book/references.bib]

execute:
  execute_notebooks: inline  # {eval} needs the kernel; long runs are stored, so there is no cache
  timeout: -1  # a reader's changed number may start a long run
  stderr_output: remove  # progress bars; `make test` fails on any warning

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

sphinx:
  local_extensions: {notebook_links: book/_extensions}
  config:
    # Jupyter Book's own list, less the extensions that load scripts from the network.
    extensions:
      - sphinx_togglebutton
      - sphinx_copybutton
      - myst_nb
      - jupyter_book
      - sphinx_comments
      - sphinx_external_toc
      - sphinx_design
      - sphinx_book_theme
      - sphinxcontrib.bibtex
      - sphinx-mathjax-offline
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx.ext.viewcode
      - notebook_links
    autodoc_typehints: none
    autodoc_preserve_defaults: true
    autodoc_member_order: bysource
    default_role: code
    # These keep one entry for several names, and leave out types.
    napoleon_custom_sections: [[Attributes, params_style]]
    napoleon_use_param: false
    napoleon_attr_annotations: false
    toc_object_entries_show_parents: hide
    nitpick_ignore_regex: [["py:.*", ".*"]]  # there is no inventory of other libraries offline
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    html_context: {default_mode: light}
    html_show_search_summary: false  # the summaries cannot be fetched from disk
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_theme_options:
      navbar_persistent: []  # otherwise two search buttons and a dead sidebar button
      use_download_button: false
    myst_heading_anchors: 2
    nb_execution_raise_on_error: true
    nb_eval_name_regex: '^quote\.\w+$'
    nb_merge_streams: true
    nb_render_markdown_format: myst
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
