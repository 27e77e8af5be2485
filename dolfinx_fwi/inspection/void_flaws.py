"""A void in γ as a flaw, where no shape has been fitted."""

import numpy as np

from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.sizing.flaws import outlined, with_its_line

VOID = "void in γ"


def void_as_a_flaw(outline: np.ndarray, thickness: float, wavelength: float) -> Flaw:
    """Return a void as a flaw.

    γ does not draw its far end, so its height's interval reaches the wall.
    """
    quarter = wavelength / 4
    below = max(thickness - outline[:, 1].max(), quarter)
    return with_its_line(outlined("outline", VOID, outline, [quarter, quarter, below, 2 * quarter]))
