"""What the search for flaws needs to know of a sound part, however its waves were solved."""

from typing import Protocol

import numpy as np

from dolfinx_fwi.background.band import Passband
from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.background.traces import Pairs
from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.case.outline import Outline


class SoundPart(Protocol):
    """Its fields are those of a unit force, at the band's frequencies. Points are x + i depth.

    Attributes:
        material: Its density and its speeds.
        outline: Its faces, which also tell a point's clearance.
    """

    band: Passband
    layout: Layout
    material: Plate
    outline: Outline

    def spectra(self, pairs: Pairs) -> np.ndarray:
        """Return its echoes, (A-scans, frequencies)."""

    def displacements(self, points: np.ndarray) -> np.ndarray:
        """Return (frequencies, along and down, points, ports)."""

    def stresses(self, points: np.ndarray, frequencies: np.ndarray | None = None) -> np.ndarray:
        """Return (frequencies, σ_xx, σ_xz and σ_zz, points, ports), also just outside a face.

        `frequencies` are the numbers of those that are wanted, if not all are.
        """
