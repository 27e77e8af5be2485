"""From a sound part's spectra to the A-scans that it gives."""

import numpy as np

from dolfinx_fwi.background.traces import Pairs, alike_rows, pulse_synthesis
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.engines.choice import flat_plate
from dolfinx_fwi.planning.experiment import Experiment


class FlatTraces:
    """The A-scans (pairs, times) of a flat plate for a pulse, up to the frequency `highest`."""

    def __init__(
        self,
        experiment: Experiment,
        pulse: Wavelet,
        times: np.ndarray,
        highest: float,
        pairs: Pairs,
    ) -> None:
        self._part, self._pairs = flat_plate(experiment, times[-1] - pulse.start), pairs
        layout = experiment.layout
        self._omega, self._synthesis = pulse_synthesis(layout, pulse, times, highest, pairs)

    def of_the_surface(self) -> np.ndarray:
        """Return what a half-space gives."""
        return self._in_time(self._part.surface_spectra(self._omega, self._pairs))

    def of_the_wall(self) -> np.ndarray:
        """Return what the back wall adds."""
        return self._in_time(self._part.spectra(self._omega, self._pairs))

    def _in_time(self, spectra: np.ndarray) -> np.ndarray:
        examples, which = alike_rows(spectra)
        return np.asarray((spectra[examples] @ self._synthesis).real[which])
