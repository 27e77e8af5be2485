"""The inspection of a sound part whose capture is made from its case, with the stated noise."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case.case import Case, key_error
from dolfinx_fwi.case.firing import stated_pairs
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.engines.traces import FlatTraces
from dolfinx_fwi.fitting.drawn_part import DrawnPart
from dolfinx_fwi.fitting.metal import drawn_metal
from dolfinx_fwi.inspection.outlined import is_scanned_on_cells
from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.any_part.march import March
from dolfinx_fwi.inspection.sizing.any_part.progress import TOPS, Progress
from dolfinx_fwi.inspection.sizing.any_part.stage import Stage
from dolfinx_fwi.inspection.sizing.model import Model
from dolfinx_fwi.inspection.verdict import any_part, plates
from dolfinx_fwi.planning.experiment import Experiment, stated_experiment
from dolfinx_fwi.planning.plate_case import is_plain_plate, plate_recording
from dolfinx_fwi.simulation.synthetic import capture_of, with_noise
from dolfinx_fwi.thresholds import LEAST_SCORE

_SAMPLES_PER_PERIOD = 8
# Over the pulse's frequency: the highest that its A-scans hold.
_HIGHEST = 2.0
# In thicknesses: how far a record follows the main wave, if it is straight and if it is angled.
_STRAIGHT_PATH, _ANGLED_PATH = 4.3, 6.8


def rehearsed(case: Case, comm: MPI.Intracomm) -> Inspection:
    """Return what `inspect` would say of the case's part without its flaws. Collective."""
    case = case.updated(truth=(), data={"calibrate": "none"})
    experiment, pulse = stated_experiment(case)
    if drawn_metal(experiment):
        message = "the grain of cladding or weld metal sets their coverage, and is not known before"
        raise key_error(case, "specimen", f"{message} a capture. Inspect a sound spot instead.")
    if not case.reference.noise:
        message = "is missing. Give the noise as a share of the A-scans' RMS, such as 0.005."
        raise key_error(case, "reference.noise", message)
    layout, step = experiment.layout, 1 / (_SAMPLES_PER_PERIOD * experiment.frequency)
    pairs = stated_pairs(case, len(layout.centers), layout.ports - len(layout.centers))
    times = np.arange(0, case.time.duration or _duration(experiment, pulse, pairs), step)
    # The set-up is read as from a capture, and a silent one would be refused.
    noise = np.random.default_rng(0).standard_normal((len(pairs[0]), len(times)), np.float32)
    capture = capture_of(experiment, noise, step)
    recording = plate_recording(case, capture, None, comm)
    if not (is_scanned_on_cells(recording) or _is_a_plate(recording.experiment)):
        message = "a plan needs a section of a plate or a pipe, or a drawn one under one array."
        raise key_error(case, "specimen", message)
    flat = FlatTraces(recording.experiment, pulse, times, _HIGHEST * experiment.frequency, pairs)
    if is_scanned_on_cells(recording):
        drawn = DrawnPart(recording, None, comm)
        return _of_any_part(case, capture, drawn, pulse, flat.of_the_surface())
    capture = replace(capture, traces=with_noise(case, flat.of_the_surface() + flat.of_the_wall()))
    return plates.conclude(Model(Section(plate_recording(case, capture, None, comm), None, comm)))


def _is_a_plate(experiment: Experiment) -> bool:
    is_flat = experiment.specimen.dimension == 2 and not experiment.faces
    return is_flat and is_plain_plate(experiment)


def _duration(experiment: Experiment, pulse: Wavelet, pairs: tuple[np.ndarray, ...]) -> float:
    path = _ANGLED_PATH if experiment.is_oblique else _STRAIGHT_PATH
    in_the_part = path * experiment.specimen.thickness / experiment.main_speed
    return float(experiment.layout.front_times(*pairs).max() + in_the_part + pulse.times[-1])


def _of_any_part(
    case: Case, blank: Capture, drawn: DrawnPart, pulse: Wavelet, surface: np.ndarray
) -> Inspection:
    """Rehearse on finite cells, where one march gives both the capture and its search's fields."""
    march = March(drawn, replace(Progress.at_first(drawn), band=len(TOPS) - 1))
    band = march.part.band
    spectra = march.part.spectra(band.omega, (blank.tx, blank.rx))
    spectra = spectra * pulse.spectrum(band.omega / (2 * np.pi)) * band.gain(band.omega)
    synthesis = 2 / band.period * np.exp(1j * np.outer(band.omega, drawn.times))
    echoes = (spectra @ (synthesis * (drawn.times > band.start))).real
    capture = replace(blank, traces=with_noise(case, surface + echoes))
    stage = Stage(drawn.with_recording(plate_recording(case, capture, None, drawn.comm)), march)
    stage.judge_flaws(LEAST_SCORE, seeks_another=False)
    return any_part.conclude(stage)
