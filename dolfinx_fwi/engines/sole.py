"""How far a wedge or the water covers the face under the probe.

A capture does not say where a wedge ends, or how its ends are damped. Both decide how strongly its
flattest rays enter, and how much of a surface wave leaks back into it. So they are fitted.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.data.processing import ramp

_FLATTEST_RAY = math.radians(60)
# In the part's wavelengths: the room beyond the flattest ray that enters, and that between knots.
_ROOM, _KNOTS = 1.2, 0.5
# The standard deviation of a share, where a wedge may have ended.
_DOUBT = 0.4


@dataclass(frozen=True, eq=False)
class Sole:
    """Two shares from 0 to 1, which are linear between the knots `x`.

    Attributes:
        shares: (2, knots): that of the waves which reach the part, and that of the couplant's
            impedance which acts on it.
        deviations: The standard deviation of both at each knot. It is nil where they are sure.
    """

    x: np.ndarray
    shares: np.ndarray
    deviations: np.ndarray

    @classmethod
    def under(cls, layout: Layout, material: Plate, face: np.ndarray, wavelength: float) -> "Sole":
        """Return one that covers all rays which can enter a face between two places."""
        assert layout.coupling is not None
        _, speed, shear_speed = layout.coupling.stated
        critical = math.asin(min(speed / material.speeds[-1], math.sin(_FLATTEST_RAY)))
        elements, room = layout.centers[:, 0], _ROOM * wavelength
        reach = layout.heights * math.tan(critical) + room
        left, right = np.clip([(elements - reach).min(), (elements + reach).max()], *face)
        x = np.linspace(left, right, math.ceil((right - left) / (_KNOTS * wavelength)) + 1)
        to_an_end = np.minimum(x - left, right - x)
        if not shear_speed:
            return cls(x, np.tile(ramp(to_an_end / room), (2, 1)), np.zeros(len(x)))
        # A wedge is sure to hold its elements and their central rays.
        sure = np.append(elements, layout.entries)
        beyond = np.abs(x - x.clip(sure.min(), sure.max()))
        shares = ramp(to_an_end / (to_an_end + beyond + 1e-12))
        deviations = _DOUBT * np.minimum(beyond / wavelength, 1) * (to_an_end > 0)
        return cls(x, np.tile(shares, (2, 1)), deviations)

    @property
    def modes(self) -> np.ndarray:
        """The likely changes of the shares, (modes, 2, knots), each with a unit prior."""
        one_by_one = np.diag(np.tile(self.deviations, 2)).reshape(-1, *self.shares.shape)
        return np.asarray(one_by_one[one_by_one.any(axis=(1, 2))])

    def moved(self, numbers: np.ndarray) -> "Sole":
        """Return the sole after so much of each mode."""
        return replace(self, shares=self.shares + np.tensordot(numbers, self.modes, 1))

    def interpolation(self, x: np.ndarray) -> np.ndarray:
        """Return the matrix (knots, places) that gives a share at some places."""
        return np.array([np.interp(x, self.x, each) for each in np.eye(len(self.x))])
