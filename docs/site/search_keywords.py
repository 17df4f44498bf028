"""Index the phrases of keywords.toml, so that the search puts their sections first."""

import tomllib
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

KEYWORDS = Path(__file__).with_name("keywords.toml")


def index(app: Sphinx, page: nodes.document) -> None:
    app.env.note_dependency(KEYWORDS)
    pages = tomllib.loads(KEYWORDS.read_text(encoding="utf-8"))
    sections = {section.get("slug"): section for section in page.findall(nodes.section)}
    for anchor, phrases in pages.get(f"{app.env.docname}.md", {}).items():
        section = sections[anchor]
        entries = [("single", phrase, section["ids"][0], "main", None) for phrase in phrases]
        section += addnodes.index(entries=entries)


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", index)
