"""A report as one HTML file, with its data, Plotly and its scripts inside it."""

import base64
from importlib.resources import files

from dolfinx_fwi.report.document import Document

# A stored report names its script, and so may name no other file.
_SCRIPTS = ("report.js", "scan.js")


def as_page(document: Document) -> str:
    """Return the page. All text is escaped."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader(__package__, ".")
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    pages.filters["base64"] = lambda content: base64.b64encode(content).decode()
    pages.filters["kind"] = lambda block: type(block).__name__
    scripts = _scripts(document.plots["script"]) if document.plots else []
    return pages.get_template("page.html.jinja").render(document=document, scripts=scripts)


def _scripts(own: str) -> list[str]:
    """Return Plotly, what all pages' plots share, and a page's own script."""
    from plotly.offline import get_plotlyjs

    names = ["plots.js", *(name for name in _SCRIPTS if name == own)]
    return [get_plotlyjs(), *(files(__package__).joinpath(e).read_text("utf-8") for e in names)]
