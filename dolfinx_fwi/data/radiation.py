"""The loads that elements put on a plate's top face, wavenumber by wavenumber."""

import numpy as np

from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.data.plate import Plate, PlateWaves


class Ports:
    """Some elements, each as a shifted copy of a prototype.

    Attributes:
        prototype: For each, the number of its own.
        shift: How far along the plate it lies.
    """

    def __init__(self, layout: Layout, numbers: np.ndarray) -> None:
        self._layout, self.shift = layout, layout.centers[numbers, 0]
        self.prototype = np.zeros(len(numbers), int)

    def range(self, plate: Plate, duration: float) -> float:
        """How far along the plate a wave can get in that time."""
        return 1.05 * plate.speed * duration

    def loads(self, waves: PlateWaves) -> np.ndarray:
        """(+k and -k, prototypes, frequencies, k)."""
        aperture = waves.aperture(self._layout.widths.mean())
        return np.broadcast_to(aperture, (2, 1, *waves.nu.shape[1:]))
