"""A rolled plate. Its texture shows in the converted echoes of its wall, and more in a flaw's."""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.engines.choice import flat_plate
from dolfinx_fwi.fitting.part import NO_DECAY, Estimate, PartFit
from dolfinx_fwi.fitting.window import Window
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.runtime.log import log

# Of the probe's frequency: the tops of the bands, from the first to the last.
_BANDS = 0.65, 0.85, 1.0, 1.1
# Thomsen's σ at each start. Shear waves at 45° are faster by a quarter of it.
_STARTS = -0.2, 0.0, 0.25
# A texture shows if one of its figures is so many standard deviations from nil, and if it changes a
# speed by this share.
_PLAIN, _LEAST_CHANGE = 3.5, 0.01
_BLOCKS = "texture", "wave_speed", "shear_speed", "pulse", "gains", "delays", "decay", "flaws"


class TextureFit(PartFit):
    """Of a flat plate. Its derivatives are finite differences of the closed form."""

    def _earliest(self, experiment: Experiment) -> tuple[float, float]:
        direct = 2 * self._flaws.highest / experiment.plate.speed
        return min(experiment.first_wall_time, direct), -np.inf

    def spectra(self, window: Window, found: Estimate) -> np.ndarray:
        experiment, duration = self._experiment(found), window.times[-1] - found.wavelet.start
        part = flat_plate(experiment, duration)
        sound = part.spectra(window.omega, window.pairs)
        return np.asarray(sound + self._of_the_flaws(window, found, part))

    def _choose_a_start(self, window: Window) -> None:
        """Shear waves may be a period off. L waves start as fast along the plate as across it."""
        start, tried = self.found, []
        ratio = ((start.shear_speed or 0) / start.wave_speed) ** 2
        for sigma in (0.0,) if any(start.texture) else _STARTS:
            self.found = replace(start, texture=(-ratio * sigma, sigma)) if sigma else start
            self.improve(window, ("shear_speed", "wave_speed", "pulse", "flaws"), 3)
            tried.append((self.left, self.found))
        self.found = min(tried, key=lambda each: each[0])[1]

    def shows(self) -> bool:
        """Fit in ever wider bands, for as long as the data show a texture."""
        log.info("Trying a texture, since the echoes fit an isotropic plate poorly")
        self.found = replace(self.found, echo_loss=1.0, decay=self.found.decay or NO_DECAY)
        self._choose_a_start(self.window(_BANDS[0]))
        for top in _BANDS:
            self.improve(self.window(top), _BLOCKS, 5)
            texture = np.abs(self.found.texture)
            is_plain = texture > _PLAIN * np.sqrt(self._covariances["texture"].diagonal())
            if not is_plain.any():
                return False
        # Either figure changes a speed by a quarter of itself at most.
        return bool(texture.max() / 4 > _LEAST_CHANGE)
