"""The settings of Sphinx, which builds the manual as a site."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import unbiasedmc

project = "unbiasedmc"
release = unbiasedmc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"  # of text in backticks in a docstring
smartquotes_action = "D"  # dashes only, since Sobol' and "auto" must keep their quotes

autodoc_typehints = "none"  # each docstring gives its types in words
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = False  # or a description that two parameters share is printed twice
add_module_names = False

html_theme = "furo"
html_title = f"unbiasedmc {release}"
html_show_copyright = False
html_math_renderer = "mathml"


def _write_formula(translator: HTML5Translator, node: nodes.Element) -> None:
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Write formulas as MathML, so that the site fetches no script and works offline."""
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
