"""How strongly a round hole echoes, by which indications and the sensitivity are measured.

A small hole scatters as Rayleigh found, and a large one as a curved mirror. Between the two limits
its true amplitude swings about this law by some 3 dB.
"""

import numpy as np

from dolfinx_fwi.imaging.residual import Residual

# In wavelengths: the diameter of the hole whose echo an inspector would always record.
REFERENCE_DIAMETER = 0.2


def hole_amplitude(residual: Residual, view: str, diameters: np.ndarray | float) -> np.ndarray:
    """Return the factor on a view's `unit_echo` for side-drilled holes, or in a block spheres."""
    speed = residual.experiment.plate.speeds["LT".index(view.partition("-")[0][-1])]
    wavenumber = 2 * np.pi * residual.centre / speed
    size = wavenumber * np.asarray(diameters) / 2
    if residual.experiment.specimen.dimension == 3:
        return np.asarray(np.pi / wavenumber / np.hypot(1 / size**3, 2 / size))
    return np.asarray(1 / np.hypot(1 / (0.75 * np.pi * size**2), 2 / np.sqrt(np.pi * size)))


def hole_diameter(residual: Residual, view: str, amplitudes: np.ndarray) -> np.ndarray:
    """Return the inverse of `hole_amplitude`."""
    diameters = residual.wavelength * np.geomspace(1e-3, 100, 200)
    return np.asarray(np.interp(amplitudes, hole_amplitude(residual, view, diameters), diameters))
