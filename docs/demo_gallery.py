"""A Sphinx extension that writes the gallery: a page for each demo, from its docstring and code."""

import ast
import re
from pathlib import Path

from sphinx.application import Sphinx

DOCS = Path(__file__).parent
DEMOS, GALLERY = DOCS.parent / "demos", DOCS / "gallery"
GROUPS = {
    "The toolbox": (
        "immersed_poisson",
        "immersed_elasticity",
        "scaled_waves",
        "own_equation",
        "spline_gamma",
        "gauss_newton",
    ),
    "The paper": ("interface_1d", "plate_with_hole", "gradients", "circle", "ellipse"),
    "More inversions": ("elastic_waves", "elastic_circle", "own_mesh", "sphere_3d", "measured"),
    "Inspections": ("tee_joint", "corroded_wall", "scanned_weld"),
}
# The demos' shared code, which is no demo.
HELPERS = {"common"}


def parts_of(name: str) -> tuple[str, str, str]:
    """Return a demo's first sentence, the rest of its docstring, and its code."""
    source = (DEMOS / f"{name}.py").read_text(encoding="utf-8")
    module = ast.parse(source)
    summary, _, details = (ast.get_docstring(module) or "").partition("\n\n")
    code = "\n".join(source.splitlines()[module.body[0].end_lineno :])
    return summary, details, code.strip()


def page_of(name: str) -> str:
    """Return a demo's page. Its equations are indented, and so are set as they stand."""
    summary, details, code = parts_of(name)
    details = re.sub(r"(?m)(^    .*\n?)+", lambda lines: f"```text\n{lines[0]}\n```\n", details)
    return (
        f"# {name}\n\n{summary}\n\n![{summary}](../images/{name}.png)\n\n{details}\n\n"
        f"```sh\nmpirun -n 2 python demos/{name}.py\n```\n\n```python\n{code}\n```\n"
    )


def index_page() -> str:
    """Return the table of all demos, each with its picture."""
    lines = ["# Gallery", "", "Each demo is one script in `demos/`. Copy one, and change it."]
    for title, names in GROUPS.items():
        lines += ["", f"## {title}", "", "```{list-table}", ":widths: 1 1", ""]
        for name in names:
            lines.append(f"* - [![{name}](../images/{name}.png)]({name}.md)")
            lines.append(f"  - [{name}]({name}.md). {parts_of(name)[0]}")
        lines += ["```", "", "```{toctree}", ":hidden:", "", *names, "```"]
    return "\n".join(lines) + "\n"


def write_gallery(_: Sphinx) -> None:
    """Write all pages. A demo that is in no group stops the build."""
    names = {name for group in GROUPS.values() for name in group}
    if unlisted := {path.stem for path in DEMOS.glob("*.py")} - names - HELPERS:
        raise ValueError(f"Add {', '.join(sorted(unlisted))} to GROUPS in {__file__}.")
    GALLERY.mkdir(exist_ok=True)
    (GALLERY / "index.md").write_text(index_page(), encoding="utf-8")
    for name in names:
        (GALLERY / f"{name}.md").write_text(page_of(name), encoding="utf-8")


def setup(app: Sphinx) -> None:
    """Have the gallery written before the pages are read."""
    app.connect("builder-inited", write_gallery)
