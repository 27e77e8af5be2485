"""How Sphinx builds the manual. Run `make docs`."""

import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "dolfinx_fwi"
release = metadata.version("dolfinx-fwi")
copyright = "The dolfinx_fwi contributors"

extensions = [
    "demo_gallery",
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinxarg.ext",
]
myst_heading_anchors = 3
default_role = "literal"
napoleon_use_ivar = True
autodoc_member_order = "bysource"
# The types of a case's keys hold their validators, which say nothing to a reader.
autodoc_typehints = "none"
autodoc_preserve_defaults = True

html_theme = "furo"
html_title = f"dolfinx_fwi {release}"
html_copy_source = False
