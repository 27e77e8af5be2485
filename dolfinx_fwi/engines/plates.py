"""The engines of a plate or a pipe: the closed form, and boundary elements for uneven faces."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.background.faces import Faces
from dolfinx_fwi.background.part import Background
from dolfinx_fwi.background.traces import KnownWaves, Pairs
from dolfinx_fwi.engines.sound_part import EchoesWithFaces, FlawEchoes, FlawSite
from dolfinx_fwi.scattering.echoes import Echoes
from dolfinx_fwi.scattering.faces import FaceEchoes
from dolfinx_fwi.scattering.scene import Scene


class EvenPlate:
    """A `SoundPart` in closed form, for a record of some duration."""

    def __init__(self, background: Background, duration: float) -> None:
        self._background, self._duration = background, duration
        self._latest: tuple[np.ndarray, Pairs, np.ndarray] | None = None

    def _solved(self, omega: np.ndarray, pairs: Pairs, has_surface: bool) -> np.ndarray:
        layout = self._background.layout
        waves = KnownWaves(layout, omega, pairs, self._duration, has_surface=has_surface)
        return waves.spectra(self._background.plate)

    def surface_spectra(self, omega: np.ndarray, pairs: Pairs) -> np.ndarray:
        surface, within = self._solved(omega, pairs, has_surface=True)
        # The wall's echoes come with the surface's, and are asked for next.
        self._latest = omega, pairs, within
        return np.asarray(surface)

    def spectra(self, omega: np.ndarray, pairs: Pairs) -> np.ndarray:
        latest, self._latest = self._latest, None
        if latest and latest[0] is omega and latest[1] is pairs:
            return latest[2]
        return np.asarray(self._solved(omega, pairs, has_surface=False)[1])

    def _at(self, site: FlawSite) -> Background:
        plate = replace(self._background.plate, thickness=site.thickness)
        return replace(self._background, plate=plate)

    def flaw_echoes(self, site: FlawSite, comm: MPI.Intracomm) -> FlawEchoes:
        plate, layout = self._at(site).plate, self._background.layout
        scene = Scene(plate, layout, site.box, site.reach, site.gap, site.duration, site.pairs)
        return Echoes(scene, site.omega, comm)

    def echoes_with_faces(self, site: FlawSite, comm: MPI.Intracomm) -> EchoesWithFaces | None:
        return None


class UnevenPlate(EvenPlate):
    """A plate with an uneven wall or a weld's beads. Its `flaw_echoes` are a flat plate's."""

    def __init__(
        self,
        background: Background,
        faces: Faces,
        duration: float,
        wavelength: float,
        comm: MPI.Intracomm,
    ) -> None:
        super().__init__(background, duration)
        self._faces, self._wavelength, self._comm = faces, wavelength, comm

    def spectra(self, omega: np.ndarray, pairs: Pairs) -> np.ndarray:
        echoes = FaceEchoes(
            self._background,
            self._faces,
            omega,
            pairs,
            duration=self._duration,
            wavelength=self._wavelength,
            comm=self._comm,
        )
        return echoes.spectra(self._faces)

    def echoes_with_faces(self, site: FlawSite, comm: MPI.Intracomm) -> EchoesWithFaces:
        return FaceEchoes(
            self._at(site),
            self._faces,
            site.omega,
            site.pairs,
            duration=site.duration,
            wavelength=site.wavelength,
            highest=max(site.box[0, 1], site.wavelength / 4),
            comm=comm,
        )
