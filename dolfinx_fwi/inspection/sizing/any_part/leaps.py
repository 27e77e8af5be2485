"""A face that lies a cycle from where it was fitted, as a rival to a flaw.

The low bands bring most faces within a cycle. One whose echo drowns in their noise stays where it
is drawn, and no small step moves it later. Its true echo is then left over, as a flaw's would be.
"""

from dataclasses import dataclass

import numpy as np

from dolfinx_fwi.fitting.band_fit import BandFit

# In standard deviations of its prior: how far a mode of the faces is tried.
_FURTHEST = 3.5
# In shear wavelengths at the band's top: the step between trials, and the least move to try.
_STEP, _OUT_OF_A_STEPS_REACH = 0.1, 0.25


@dataclass(frozen=True)
class Leap:
    """A change of the faces' unknowns, and the sum of squares that it would explain."""

    faces: np.ndarray
    explained: float


def best_leap(fit: BandFit, residual: np.ndarray) -> Leap:
    """Return the change of one mode that explains most of a weighted residual. Collective."""
    drawn, amplitudes = fit.drawn, fit.state.faces
    wavelength = fit.part.materials.own.speeds[-1] / fit.band.top
    sizes = np.abs((drawn.modes * drawn.drawn.normals.conj()).real).max(axis=1) / wavelength
    modes = np.flatnonzero(_FURTHEST * sizes > _OUT_OF_A_STEPS_REACH)
    best = Leap(np.zeros(len(amplitudes)), 0.0)
    for mode in modes[drawn.comm.rank :: drawn.comm.size]:
        tried = np.arange(-_FURTHEST, _FURTHEST, _STEP / sizes[mode])
        changes = tried - amplitudes[mode]
        echoes = fit.shown(fit.face_kernel.delayed(np.outer(changes, drawn.modes[mode])))
        explained = np.einsum("tas,tas->t", echoes, 2 * residual - echoes, dtype=float)
        explained -= tried**2 - amplitudes[mode] ** 2
        if explained.max() > best.explained:
            change = changes[explained.argmax()] * (np.arange(len(amplitudes)) == mode)
            best = Leap(change, float(explained.max()))
    return max(drawn.comm.allgather(best), key=lambda leap: leap.explained)
