"""The settings of the manual's site. The reference pages are written afresh for each build."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tools"))

from reference_pages import write_pages

import headfem

project, release, copyright = "headfem", headfem.__version__, "the headfem developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath", "deflist"], 3
autodoc_typehints, napoleon_use_ivar, napoleon_use_rtype = "none", True, False
suppress_warnings = ["ref.python"]  # several classes have an attribute named electrodes
html_theme, html_title, html_show_copyright = "furo", "headfem", False

write_pages(Path(__file__).with_name("generated"))
