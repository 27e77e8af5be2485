"""What an inspection needs to know of a sound part, however its waves were solved.

Points are x + i depth. Spectra and fields are those of a unit pulse, at complex frequencies ω.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.background.band import Passband
from dolfinx_fwi.background.traces import Pairs
from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.case.outline import Outline
from dolfinx_fwi.engines.materials import MaterialMap
from dolfinx_fwi.engines.sole import Sole
from dolfinx_fwi.scattering.echoes import Echoes
from dolfinx_fwi.scattering.faces import FaceEchoes

type FlawEchoes = Echoes
type EchoesWithFaces = FaceEchoes


@dataclass(frozen=True)
class FlawSite:
    """Where flaws may lie, and what hears them.

    Attributes:
        box: The least and the greatest x and depth, (2, 2).
        reach: The most that a flaw measures across, with any piece of a face beside it.
        gap: The least distance from the back wall of a flaw that has no such piece.
        thickness: The depth of that wall.
        wavelength: That of the pulse's longitudinal waves.
        duration: The latest time that counts.
    """

    box: np.ndarray
    reach: float
    gap: float
    thickness: float
    wavelength: float
    duration: float
    pairs: Pairs
    omega: np.ndarray


@dataclass(frozen=True)
class Makeup:
    """A part of any outline, as it is taken to be made.

    Attributes:
        outline: Its faces, which go on through the absorbing ones.
        sole: How far any couplant covers the face under the probe.
        cracks: The two ends of each that it is known to have.
    """

    outline: Outline
    materials: MaterialMap
    sole: Sole | None = None
    cracks: tuple[np.ndarray, ...] = ()


class SoundPart(Protocol):
    """Every method is collective."""

    def spectra(self, omega: np.ndarray, pairs: Pairs) -> np.ndarray:
        """Return the echoes from within the part, (A-scans, frequencies)."""

    def surface_spectra(self, omega: np.ndarray, pairs: Pairs) -> np.ndarray:
        """Return the waves that do not enter it, likewise."""

    def flaw_echoes(self, site: FlawSite, comm: MPI.Intracomm) -> FlawEchoes:
        """Return what gives the echoes of any flaw at a site, lit by the part's own fields."""

    def echoes_with_faces(self, site: FlawSite, comm: MPI.Intracomm) -> EchoesWithFaces | None:
        """Return what solves a flaw together with the faces, unless those fields hold them all."""


class OutlinedPart(SoundPart, Protocol):
    """A sound part whose fields are known at any point, and so its derivatives too.

    Attributes:
        band: The frequencies that it holds.
        bounds: The least and the greatest x and depth, which are finite where it absorbs.
    """

    band: Passband
    bounds: np.ndarray
    layout: Layout
    materials: MaterialMap
    outline: Outline

    def by_the_sole(self, pairs: Pairs) -> np.ndarray:
        """Return the derivatives by each mode of the sole, (modes, A-scans, its frequencies)."""

    def displacements(self, omega: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return (frequencies, along and down, points, ports)."""

    def strains(self, omega: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return (frequencies, ε_xx, ε_zz and 2 ε_xz, points, ports)."""

    def stresses(self, omega: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return (frequencies, σ_xx, σ_xz and σ_zz, points, ports), also just outside a face."""

    def lattice(self) -> tuple[np.ndarray, np.ndarray]:
        """Return even points (x, depths) that resolve its fields, and which are in the metal."""

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the points and the areas with which its stiffness is integrated."""
