"""Sphinx's settings for `make docs`. The source folder is the repository, so links work as on GitHub."""

from __future__ import annotations

import shutil
from importlib.metadata import version as installed_version
from pathlib import Path

from sphinx.application import Sphinx

project = "iqbart"
release = installed_version("iqbart")
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/site/*.rst", "vignettes/*.md"]

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # copies MathJax into the site, which then needs no network
]
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
myst_fence_as_directive = ["math"]
# As on GitHub, "$5 or $6" is no formula.
myst_dmath_allow_space = myst_dmath_allow_digits = False
smartquotes = False

default_role = "code"
autodoc_typehints = "none"
napoleon_use_param = napoleon_use_rtype = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"iqbart {release}"
html_show_copyright = html_copy_source = False
html_static_path = ["style.css"]
html_css_files = ["style.css"]

# The order of the menu. A page that is not named here joins the user guide, after the others.
GUIDE = "install responses weights effects groups survival forecasting reporting"
SECTIONS = {
    "R": "docs/r docs/coming-from-r",
    "Reference": "docs/input docs/api docs/site/fitting docs/site/modules "
    "docs/large-data docs/limits docs/model-file",
    "Methods and benchmarks": "docs/model docs/method docs/benchmarks docs/applications docs/architecture",
}


def menu(pages: set[str]) -> dict[str, list[str]]:
    """Sort every page into a section of the menu."""
    sections = {
        "Vignettes": ["vignettes/README", *sorted(page for page in pages if page.startswith("vignettes/"))],
        "User guide": [f"docs/{name}" for name in GUIDE.split()],
        **{title: names.split() for title, names in SECTIONS.items()},
    }
    sections["User guide"] += sorted(pages.difference([root_doc], *sections.values()))
    return {title: [n for n in dict.fromkeys(names) if n in pages] for title, names in sections.items()}


def add_menu(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        for title, names in menu(app.env.found_docs).items():
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {title}", *names, "```", ""])


def add_front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        shutil.copyfile(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_menu)
    app.connect("build-finished", add_front_page)
