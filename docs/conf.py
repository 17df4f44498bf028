"""Sphinx's settings for the site. Its source folder is the whole repository, for the README."""

import sys
from pathlib import Path

from mr2sls import __version__

SITE = Path(__file__).parent / "site"
sys.path.append(str(SITE))

project, release = "mr2sls", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_external_toc"]
extensions += ["api_links", "mathml", "report_link", "search_keywords"]  # ours, in SITE
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "data_raw/README.md"]
exclude_patterns = [".*", "build"]
external_toc_path = "docs/toc.yml"  # a list in the pages themselves would show on GitHub

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3  # the same anchors as on GitHub
myst_fence_as_directive = ["math"]
myst_dmath_allow_space = myst_dmath_allow_digits = False  # so "$5 or $6" is no formula

default_role = "code"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
autodoc_typehints_format = "fully-qualified"  # for the base classes
nitpicky = True  # a name of ours that the reference lacks is a warning
nitpick_ignore_regex = [("py:.*", r"(?!mr2sls\.|replication\.).*")]

templates_path = ["site/templates"]
html_theme = "furo"
html_title = f"mr2sls {release}"
html_math_renderer = "mathml"
html_static_path, html_css_files = ["site/static"], ["mathml.css"]
html_search_scorer = str(SITE / "scorer.js")
html_copy_source = False
html_show_copyright = False
