"""Make the replication's report a page of the site. Sphinx would only offer it as a download."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util.osutil import relative_uri

REPORT = "output/report.html"


def link(app: Sphinx, page: nodes.document) -> None:
    for node in list(page.findall(addnodes.download_reference)):
        if app.env.relfn2path(node["reftarget"])[0] == REPORT:
            address = relative_uri(app.env.docname, REPORT)
            node.replace_self(nodes.reference("", node.astext(), refuri=address, internal=True))


def copy(app: Sphinx, error: Exception | None) -> None:
    """Copy the report and the files that it links to, each to its path in the repository."""
    report = Path(app.srcdir, REPORT)
    linked = re.findall(r'href="([^"#:]+)"', report.read_text(encoding="utf-8"))
    for name in {report.name, *linked}:
        target = Path(app.outdir, REPORT).parent / name
        target.resolve().parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(report.parent / name, target.resolve())


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", link, priority=400)  # before Sphinx collects the downloads
    app.connect("build-finished", copy)
