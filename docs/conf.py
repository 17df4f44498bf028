"""Sphinx's settings for the site. Its source folder is the whole repository, for the README."""

from mr2sls import __version__

project, release = "mr2sls", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_external_toc"]
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "data_raw/README.md"]
exclude_patterns = [".*", "build"]
external_toc_path = "docs/toc.yml"  # a list in the pages themselves would show on GitHub

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3  # the same anchors as on GitHub

default_role = "code"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"

html_theme = "furo"
html_title = f"mr2sls {release}"
html_copy_source = False
html_show_copyright = False
