"""What the pages share: their templates, their scripts, and numbers packed for those."""

import base64
from importlib.resources import files
from typing import Any

import numpy as np


def rendered(name: str, **values: Any) -> str:
    """A page from its template. All text among the values is escaped."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader(__package__, ".")
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    return pages.get_template(f"{name}.html.jinja").render(**values)


def scripts(own: str) -> list[str]:
    """Plotly, what all pages' plots share, and a page's own script."""
    from plotly.offline import get_plotlyjs

    ours = (files(__package__).joinpath(name).read_text("utf-8") for name in ("plots.js", own))
    return [get_plotlyjs(), *ours]


def embedded(picture: bytes | None) -> str | None:
    """A file's content, as a page holds it."""
    return base64.b64encode(picture).decode() if picture else None


def as_lists(lines: list[np.ndarray]) -> list[list[list[float]]]:
    """Each line as its list of x and its list of y."""
    return [np.round(line.T, 4).tolist() for line in lines]


def packed(values: np.ndarray) -> dict[str, Any]:
    """Rows as bytes between their least and their greatest value; 255 stands for none."""
    finite = values[np.isfinite(values)]
    low, span = (float(finite.min()), float(np.ptp(finite)) or 1.0) if len(finite) else (0.0, 1.0)
    levels = np.nan_to_num(np.rint(254 * (values - low) / span), nan=255).astype(np.uint8)
    text = base64.b64encode(levels.tobytes()).decode()
    return {"low": low, "high": low + span, "columns": values.shape[1], "bytes": text}
