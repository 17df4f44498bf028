"""Typeset formulas as MathML when the site is built, so that reading it needs no script."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def write(html: HTML5Translator, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    # A font's prime is already raised. As a superscript, Chromium draws it tiny and too high.
    latex = node.astext().replace("'", r"\prime ")
    mathml = convert(latex, display="block" if is_block else "inline")
    if "\\" in mathml:  # the converter passes on a command that it does not know
        logging.getLogger(__name__).warning("Cannot typeset %s", node.astext(), location=node)
    html.body.append(f'<div class="math-wrapper">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write, None), (write, None))
