"""A crack beside a toe is tried as one from that toe, since that is where cracks start.

A crack hides the toe behind it, so the data alone would leave that toe where it is drawn. The
search then bends the crack to make up for it, and no small step leads to the true pair.
"""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.engines.in_any_part import FACE_CRACK, FlawShape
from dolfinx_fwi.fitting.drawn_part import DrawnPart, PartState

# In wavelengths: how near to a toe a crack must end.
_REACH = 0.8
# In standard deviations of the prior: the furthest that a toe is moved.
_LIKELY = 3.0


def at_a_toe(drawn: DrawnPart, state: PartState, ends: np.ndarray) -> tuple[PartState, FlawShape] | None:
    """Return the likeliest state with a toe on the line between two ends, and the crack from there.

    Later steps may part the two again. There is none if no toe is near.
    """
    outline = drawn.outline(state)
    toes = np.flatnonzero(drawn.drawn.corners & (drawn.drawn.turns < 0))
    gaps = np.abs(outline.nodes[toes] - ends[:, None])
    if gaps.min(initial=np.inf) > _REACH * drawn.wavelength:
        return None
    near_end, nearest = np.unravel_index(gaps.argmin(), gaps.shape)
    toe, tip = toes[nearest], ends[1 - near_end]
    across = 1j * (ends[1] - ends[0]) / abs(ends[1] - ends[0])
    miss = ((tip - outline.nodes[toe]) / across).real
    slopes = (drawn.modes[:, toe] / across).real
    if abs(miss) >= _LIKELY * np.linalg.norm(slopes):
        return None
    moved = replace(state, faces=state.faces + slopes * miss / (slopes @ slopes))
    crack = FlawShape(FACE_CRACK, np.array([0, tip.real, tip.imag]), float(toe))
    outline = drawn.outline(moved)
    return (moved, crack) if outline.is_simple and crack.fits_in(outline, drawn.wavelength) else None
