"""How a part as made may differ from its drawing: modes of the faces, each with a unit prior.

The whole part shifts along the probe, whose place on the drawing is nominal. A corner moves freely,
and takes its two faces with it. A bore shifts as a whole. Between corners a face bends as a
Gaussian process, which ends at them, so that a toe stays sharp. The probe's face keeps its level.
"""

import numpy as np

from dolfinx_fwi.case.outline import Outline
from dolfinx_fwi.data.processing import ramp

# In tolerances: the standard deviation of a corner, of a bend and of a ripple.
_SHIFT, _BEND, _RIPPLE = 0.5, 0.35, 0.025
# In wavelengths: the correlation lengths of a bend and of a ripple.
_BEND_LENGTH, _RIPPLE_LENGTH = 2.0, 0.5
# In wavelengths: a bend has its full size this far from a corner.
_FROM_A_CORNER = 1.5
# In wavelengths: a mode that moves its face by less is left out.
_NEGLIGIBLE = 0.004


def face_modes(
    drawn: Outline, probe: np.ndarray, wavelength: float, tolerance: float
) -> np.ndarray:
    """Return the displacements (modes, nodes), for a probe over the places `probe` along x."""
    modes = [np.full((1, len(drawn.nodes)), _SHIFT * tolerance, complex)]
    held = drawn.nodes[drawn.level_face(probe)]
    freedom = ramp(np.abs(drawn.nodes[:, None] - held).min(axis=1, initial=np.inf) / wavelength)
    for number, first in enumerate(drawn.firsts[:-1]):
        own = slice(first, drawn.firsts[number + 1])
        ring = Outline((drawn.rings[number],))
        shifts = _SHIFT * tolerance * _corner_shares(ring, is_bore=number > 0)
        bends = _bends(ring, wavelength, tolerance)
        whole = np.zeros((2 * len(shifts) + len(bends), len(drawn.nodes)), complex)
        whole[:, own] = np.vstack([shifts, 1j * shifts, bends])
        modes.append(whole.real + 1j * whole.imag * freedom)
    found = np.vstack(modes)
    across = np.abs((found * drawn.normals.conj()).real).max(axis=1)
    return np.asarray(found[across > _NEGLIGIBLE * wavelength])


def _arcs(ring: Outline) -> tuple[np.ndarray, float]:
    lengths = np.cumsum(np.abs(ring.sides))
    return np.append(0, lengths[:-1]), float(lengths[-1])


def _corner_shares(ring: Outline, is_bore: bool) -> np.ndarray:
    """Return how much each node follows each corner, and in a bore the whole of it."""
    arcs, length = _arcs(ring)
    corners = np.flatnonzero(ring.corners)
    shares = [np.interp(arcs, arcs[corners], each, period=length) for each in np.eye(len(corners))]
    if is_bore:
        shares.append(np.ones(len(arcs)))
    return np.reshape(shares, (-1, len(arcs)))


def _bends(ring: Outline, wavelength: float, tolerance: float) -> np.ndarray:
    (arcs, length), normals = _arcs(ring), ring.normals
    apart = np.abs(arcs[:, None] - arcs)
    apart = np.minimum(apart, length - apart) / wavelength
    stretch = np.cumsum(ring.corners) % max(ring.corners.sum(), 1)
    from_a_corner = apart[:, ring.corners].min(axis=1, initial=np.inf)
    # A radius is shifted as a whole, so a bend is a vector of which the normal part counts.
    bend = _BEND**2 * np.exp(-0.5 * (apart / _BEND_LENGTH) ** 2)
    bend *= (normals[:, None] * normals.conj()).real
    bend *= np.outer(*[np.sin(np.pi / 2 * np.minimum(from_a_corner / _FROM_A_CORNER, 1))] * 2)
    ripple = _RIPPLE**2 * np.exp(-0.5 * (apart / _RIPPLE_LENGTH) ** 2)
    ripple *= np.outer(~ring.corners, ~ring.corners)
    variances, shapes = np.linalg.eigh((bend + ripple) * (stretch[:, None] == stretch))
    shapes *= np.sign(np.arange(1, len(arcs) + 1) ** 1.5 @ shapes)
    return np.asarray(tolerance * np.sqrt(variances.clip(0))[:, None] * shapes.T * normals)
