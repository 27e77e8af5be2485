"""Numbers as a page's scripts read them."""

import base64
from typing import Any

import numpy as np


def as_lists(lines: list[np.ndarray]) -> list[list[list[float]]]:
    """Return each line as its list of x and its list of y."""
    return [np.round(line.T, 4).tolist() for line in lines]


def packed(values: np.ndarray) -> dict[str, Any]:
    """Return rows as bytes between their least and their greatest value. 255 stands for none."""
    finite = values[np.isfinite(values)]
    low, span = (float(finite.min()), float(np.ptp(finite)) or 1.0) if len(finite) else (0.0, 1.0)
    levels = np.nan_to_num(np.rint(254 * (values - low) / span), nan=255).astype(np.uint8)
    text = base64.b64encode(levels.tobytes()).decode()
    return {"low": low, "high": low + span, "columns": values.shape[1], "bytes": text}
