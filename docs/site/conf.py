"""Sphinx builds the site from the README, the manual's pages and the docstrings: `make docs`.

The pages are plain Markdown, so what only the site needs is added here.
"""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

from mecjax import __version__

project = "mecjax"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/site/api.rst"]
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

default_role = "code"
autodoc_typehints = "description"
python_maximum_signature_line_length = 90
python_use_unqualified_type_names = True
napoleon_use_ivar = True

html_theme = "furo"
html_title = "mecjax"
html_show_copyright = False
html_math_renderer = "mathml"


def add_contents(_app: Sphinx, name: str, source: list[str]) -> None:
    """List the pages in the side bar as the README's table of the manual does."""
    if name == root_doc:
        pages = re.findall(r"^\| \[.*?\]\((docs/\w+)\.md\)", source[0], re.MULTILINE)
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "docs/site/api", "```"])


def keep_bars(*arguments: object) -> None:
    """Keep reStructuredText from taking the |x - y| of a docstring for a substitution."""
    lines = arguments[-1]
    assert isinstance(lines, list)
    lines[:] = [line if line.startswith(">>>") else line.replace("|", r"\|") for line in lines]


def is_a_bare_field(
    _app: Sphinx, _kind: str, _name: str, member: object, *_: object
) -> bool | None:
    """Skip the fields of a named tuple, which its class has listed already."""
    return True if (member.__doc__ or "").startswith("Alias for field number") else None


def write_mathml(writer: HTML5Translator, formula: nodes.Element) -> None:
    """Write a formula as MathML, which browsers show without fetching any script."""
    display = "block" if isinstance(formula, nodes.math_block) else "inline"
    mathml = convert(formula.astext(), display=display)
    writer.body.append(mathml.replace('display="block"', 'display="block" style="padding: 0.7em"'))
    raise nodes.SkipNode


def add_index(app: Sphinx, error: Exception | None) -> None:
    """Give the first page the name that a web server looks for."""
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("autodoc-skip-member", is_a_bare_field)
    app.connect("build-finished", add_index)
