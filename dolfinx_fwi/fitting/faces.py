"""The fit of a part whose faces are uneven. Their derivatives come from Hadamard's formula."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dolfinx_fwi.background.faces import Faces
from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.fitting.least_squares import Blocks
from dolfinx_fwi.fitting.part import Estimate, PartFit
from dolfinx_fwi.fitting.window import Window
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.scattering.faces import FaceEchoes

# In wavelengths: the solver's own error in a face.
_LEAST_DEVIATION = 0.01


class FaceFit(PartFit):
    """It starts from a calibration that has faces."""

    _tables: tuple[object, FaceEchoes] | None = None

    @property
    def faces(self) -> Faces:
        """As they now stand."""
        assert self.found.faces is not None
        return self.found.faces

    def _earliest(self, experiment: Experiment) -> tuple[float, float]:
        return experiment.first_wall_time, -np.inf

    def echoes(self, window: Window, found: Estimate) -> FaceEchoes:
        """Return the tables for a calibration's speeds. The latest are kept."""
        assert found.faces is not None
        key = window, found.wave_speed, found.shear_speed
        if not (self._tables and self._tables[0] == key and self._tables[1].holds(found.faces)):
            background, duration = self._experiment(found).background, window.times[-1]
            echoes = FaceEchoes(
                background,
                found.faces,
                omega=window.omega,
                pairs=window.pairs,
                duration=duration - found.wavelet.start,
                wavelength=self.wavelength,
                highest=self._flaws.highest,
                comm=self._comm,
            )
            has_second = 2 * self._experiment(found).first_wall_time < duration
            echoes.multiples = echoes.multiples and has_second
            self._tables = key, echoes
        return self._tables[1]

    def spectra(self, window: Window, found: Estimate) -> np.ndarray:
        assert found.faces is not None
        return self.echoes(window, found).spectra(found.faces, self._flaws_in(found))

    def _derivatives(
        self, window: Window, found: Estimate, names: Sequence[str]
    ) -> tuple[np.ndarray, Blocks]:
        assert found.faces is not None
        spectra, by_faces = self.echoes(window, found).linearised(
            found.faces, self._flaws_in(found)
        )
        return spectra, {"faces": by_faces}

    def concluded(self) -> Calibration:
        """Return the estimate, with the standard deviations of its speeds and of its depths."""
        found, faces, covariances = super().concluded(), self.faces, self._covariances
        spread = found.spread["wave_speed"] if "wave_speed" in covariances else 0
        deviations, first = [], 0
        for face in faces:
            own = slice(first, first := first + len(face.numbers))
            rates = face.derivatives(faces.places)
            variances = np.einsum("xi,ij,xj->x", rates, covariances["faces"][own, own], rates)
            of_the_speed = face.depth(faces.places) * spread / found.wave_speed
            floor = _LEAST_DEVIATION * self.wavelength
            deviations.append(
                tuple(np.sqrt(variances + of_the_speed**2 + floor**2).round(7).tolist())
            )
        faces = replace(faces, deviations=tuple(deviations))
        return replace(found, faces=faces)
