"""Link the public names in docstrings, which have no Sphinx roles so that `help()` reads well."""

import re

from sphinx.application import Sphinx

import mr2sls

_NAME = rf"(?:{'|'.join(mr2sls.__all__)})(?:\.\w+)?"


def link(app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]) -> None:
    for number, line in enumerate(lines):
        line = re.sub(rf"(?<![`:])``?({_NAME})``?", r":py:obj:`mr2sls.\1`", line)
        lines[number] = re.sub(rf"^:raises ({_NAME}):", r":raises mr2sls.\1:", line)


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", link, priority=600)  # after Napoleon
