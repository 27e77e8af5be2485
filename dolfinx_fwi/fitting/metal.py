"""Cladding and weld metal: their start from the case, and the stages of their fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.background.band import Passband
from dolfinx_fwi.background.metal import Columnar, Metal, numbers_of
from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.case.case import key_error
from dolfinx_fwi.case.materials import constants_of
from dolfinx_fwi.engines.born import by_the_materials
from dolfinx_fwi.engines.choice import marched_length, outlined_plate
from dolfinx_fwi.engines.lattice import field_values
from dolfinx_fwi.engines.sound_part import OutlinedPart
from dolfinx_fwi.fitting.least_squares import Blocks
from dolfinx_fwi.fitting.part import Estimate, PartFit, fresh_start
from dolfinx_fwi.fitting.window import Window
from dolfinx_fwi.imaging.subtraction import TOP_IN_COARSE_METAL
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.measurement import Recording
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.thresholds import POOR_FIT

# Of the probe's frequency: the tops of the bands in which the metal is fitted.
_LOW_BAND, _MIDDLE_BAND = 0.55, 0.7
# So many numbers of a field take 2.8 GB.
_MOST_VALUES = 7e8
# In standard deviations: the leans of cladding that are tried.
_LEANS = -1.2, -0.5, 0.5, 1.2
_NUDGES = {"metal": 0.02, "wave_speed": 1e-3, "shear_speed": 1e-3}
_BLOCKS = "metal", "wave_speed", "shear_speed", "pulse", "gains", "delays", "decay", "flaws"


def drawn_metal(experiment: Experiment) -> Metal:
    """Return the regions that the case names."""
    specimen, regions = experiment.specimen, []
    if (weld := specimen.weld) and weld.material:
        centre = float(experiment.in_case([weld.center, 0.0])[0])
        drawn = centre, weld.root_gap / 2, float(np.tan(np.radians(weld.bevel)))
        regions.append(Columnar.as_drawn("weld", drawn, constants_of(weld.material)))
    if cladding := specimen.cladding:
        if cladding.thickness >= specimen.thickness:
            message = "must be under the part's thickness, which includes it. Check its unit."
            raise key_error(experiment.case, "specimen.cladding.thickness", message)
        constants = constants_of(cladding.material)
        regions.append(Columnar.as_drawn("cladding", (cladding.thickness,), constants))
    return tuple(regions)


def why_not_fitted(recording: Recording) -> str:
    """Return the end of a sentence, or nothing if the metal can be fitted."""
    experiment = recording.experiment
    is_flat = not (experiment.faces or experiment.specimen.radius)
    if experiment.layout.coupling or experiment.components != 2 or not is_flat:
        return "that needs a linear array in contact with a flat part."
    plate = experiment.plate
    band = Passband(TOP_IN_COARSE_METAL * recording.nominal, 5 * plate.thickness / plate.speed)
    area = plate.thickness * marched_length(experiment)
    if field_values(area, plate, band) * experiment.layout.ports > _MOST_VALUES:
        return "the part is too thick, or the array too long, for its fields to fit in memory."
    return ""


class MetalFit(PartFit):
    """It starts from a calibration that has metal. Its Jacobian is that of the sound part."""

    # Grain noise alone may leave half.
    _poor = 0.75
    # Shear waves in such metal are far from linear in its figures.
    _dampings = 1e-2, 0.5, 4.0
    _latest: tuple[object, OutlinedPart] | None = None

    def _earliest(self, experiment: Experiment) -> tuple[float, float]:
        # What comes well before the wall's echo is grain noise, or a flaw's.
        return 0.0, 0.9 * experiment.first_wall_time

    def _marched(self, window: Window, found: Estimate) -> OutlinedPart:
        """Return the marched part. The latest one is kept."""
        experiment = self._experiment(found)
        key = window, experiment.plate, found.metal
        if not (self._latest and self._latest[0] == key):
            self._latest = None  # so that two are never held
            duration = window.times[-1] - found.wavelet.span(0.05)[0] + 2 / window.band[1]
            band = Passband(window.band[1], duration)
            self._latest = key, outlined_plate(experiment, band, self._comm)
        return self._latest[1]

    def spectra(self, window: Window, found: Estimate) -> np.ndarray:
        part = self._marched(window, found)
        sound = part.spectra(window.omega, window.pairs)
        return np.asarray(sound + self._of_the_flaws(window, found, part))

    def _derivatives(
        self, window: Window, found: Estimate, names: Sequence[str]
    ) -> tuple[np.ndarray, Blocks]:
        sizes = {"metal": len(numbers_of(found.metal)), "wave_speed": 1, "shear_speed": 1}
        part, derivatives = self._marched(window, found), {}
        for name in sizes.keys() & set(names):
            nudged = [self._moved(found, {name: _NUDGES[name] * e}) for e in np.eye(sizes[name])]
            others = [
                replace(part.materials, own=self._experiment(each).plate, metal=each.metal)
                for each in nudged
            ]
            changes = by_the_materials(
                part, others, window.omega, window.pairs, finely=name == "metal"
            )
            derivatives[name] = changes / _NUDGES[name]
        last = found.metal[-1]
        if "metal" in derivatives and last.kind == "cladding" and not last.numbers[-1]:
            # The wall's echoes are even in the lean, so their slope at the upright is nil.
            derivatives["metal"][-1] = 0
        return self.spectra(window, found), derivatives

    def choose_the_lean(self, window: Window) -> None:
        """Only a flaw's echoes tell to which side the columns of cladding lean."""
        *others, last = self.found.metal
        if last.kind != "cladding" or last.numbers[-1]:
            return
        start, tried = self.found, []
        for lean in _LEANS:
            # A lean skews the beam, so the flaws' places go with it.
            leaning = replace(last, numbers=(*last.numbers[:-1], lean))
            self.found = replace(start, metal=(*others, leaning))
            self.improve(window, ("flaws", "pulse", "decay"), 4)
            tried.append((self.left, self.found))
        self.found = min(tried, key=lambda each: each[0])[1]

    def finished(self) -> Calibration:
        """Return the calibration, once its pulse has been fitted in the whole band."""
        window = self.window(TOP_IN_COARSE_METAL, first_echo=True)
        self.fit_pulse(window, self.spectra(window, self.found))
        self.improve(window, ("pulse", "gains", "delays"), 2)
        signals = self.signals(window, self.found, self.spectra(window, self.found))
        explained = self._comm.bcast(window.explained_by(signals))
        return replace(self.concluded(), residual=1 - explained, explained=explained, echoes=2)


def fit_metal(recording: Recording, plain: Calibration, comm: MPI.Intracomm) -> Calibration:
    """Return the metal that the case names, fitted in ever wider bands. Collective."""
    log.info("Fitting the metal's outline, its stiffness and the lean of its columns")
    start = replace(fresh_start(recording, plain), metal=drawn_metal(recording.experiment))
    if has_a_pulse := plain.explained > POOR_FIT:
        start = replace(start, wavelet=plain.wavelet)
    fit = MetalFit(recording, start, comm)
    fit.improve(
        fit.window(_LOW_BAND, first_echo=True),
        ("metal", "wave_speed" if has_a_pulse else "pulse"),
        3,
    )
    # The mutes follow the pulse, so a new fit has better ones.
    fit = MetalFit(recording, fit.found, comm)
    fit.improve(fit.window(_MIDDLE_BAND, first_echo=True), ("metal", "wave_speed", "pulse"), 2)
    return fit.finished()


def refit_metal(fit: MetalFit) -> Calibration:
    """Fit the metal again beside flaws, whose shadows have misled it. Collective."""
    log.info("Fitting the metal again, together with the flaws")
    fit.choose_the_lean(window := fit.window(_MIDDLE_BAND))
    fit.improve(window, _BLOCKS, 4)
    return fit.finished()
