"""A Sphinx extension, so that notebooks written for JupyterLab render as well in the book."""

import base64
import hashlib
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from sphinx.application import Sphinx


def describe_images(app: Sphinx, doctree: nodes.document) -> None:
    """Give each figure the alt text in its output's metadata, which MyST-NB leaves out."""
    source = Path(app.env.doc2path(app.env.docname))
    if source.suffix != ".ipynb":
        return
    # MyST-NB names an image after the hash of its bytes.
    texts = {
        hashlib.sha256(base64.b64decode(output.data["image/png"])).hexdigest(): alt
        for cell in nbformat.read(source, as_version=4).cells
        for output in cell.get("outputs", [])
        if (alt := output.get("metadata", {}).get("image/png", {}).get("alt"))
    }
    for image in doctree.findall(nodes.image):
        if alt := texts.get(Path(image["uri"]).stem):
            image["alt"] = alt


def keep_tags(app: Sphinx, doctree: nodes.document) -> None:
    r"""Sphinx wraps a formula of several lines in a ``split`` environment, where ``\tag`` is an error."""
    for formula in doctree.findall(nodes.math_block):
        if r"\tag" in formula.astext() and not formula["nowrap"]:
            formula["nowrap"] = True
            formula[:] = [nodes.Text(rf"\[{formula.astext()}\]")]


def drop_thebe(app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: object) -> None:
    """The book starts no remote kernel, and Jupyter Book's script for that fails as each page loads."""
    scripts = context["script_files"]
    scripts[:] = [script for script in scripts if "thebe" not in f"{script.filename}{script.attributes}"]


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", describe_images)
    app.connect("doctree-read", keep_tags)
    app.connect("html-page-context", drop_thebe, priority=900)
    return {"parallel_read_safe": True}
