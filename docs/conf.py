"""Sphinx builds the site from the README, the manual, the notebooks and the docstrings."""

import re

from tv2dpath import __version__

project, release, root_doc = "tv2dpath", __version__, "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*", "notebooks/*.ipynb"]
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc"]
html_theme, html_title, html_show_copyright = "furo", f"tv2dpath {release}", False
default_role = "code"
highlight_language = "none"
myst_heading_anchors = 3
nb_execution_mode = "off"  # they are stored with their output, and the tests run them
autodoc_typehints, autodoc_member_order = "none", "bysource"
autodoc_default_options = {"members": True}
numpydoc_show_class_members = False

PAGES = {
    "Guides: tables and series": [
        "tables",
        "series",
        "choosing-lambda",
        "checks",
        "intervals",
        "blocks",
        "structure",
        "terms",
        "offsets",
        "paths",
    ],
    "Guides: rows": [
        "many-features",
        "short-models",
        "survival",
        "many-labels",
        "glmnet",
        "deploying",
        "large-data",
        "ecosystem",
        "cluster",
    ],
    "Guides: notebooks": ["../notebooks/*"],
    "Methods": ["model", "rules", "uncertainty", "rows-methods", "solver", "theory", "benchmarks"],
    "Reference": [
        "glossary",
        "interface",
        "rows-reference",
        "files",
        "columns",
        "saved-results",
        "reference",
        "../CONTRIBUTING",
    ],
}


def add_contents(app, name, source):
    """The README is also read as plain Markdown, so the site's contents are added here."""
    if name == root_doc:
        for caption, pages in PAGES.items():
            entries = "\n".join(f"docs/{page}".removeprefix("docs/../") for page in pages)
            glob = ":glob:\n" if "*" in entries else ""
            source[0] += f"\n```{{toctree}}\n:hidden:\n{glob}:caption: {caption}\n{entries}\n```\n"


def hide_private_constructors(app, what, name, item, options, signature, returns):
    return ("", None) if what == "class" and re.search(r"\b_\w", signature or "") else None


def skip_bare_fields(app, what, name, item, skip, options):
    return skip or str(item.__doc__).startswith("Alias for field")


def setup(app):
    app.connect("autodoc-process-signature", hide_private_constructors, priority=400)
    app.connect("autodoc-skip-member", skip_bare_fields)
    app.connect("source-read", add_contents)
