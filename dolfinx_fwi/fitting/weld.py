"""A weld beside the probe: starts for its root and its cap, and the stages of their fit."""

from dataclasses import replace
from itertools import product

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.background.faces import BEAD_SPANS, Face
from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.case.media import Weld
from dolfinx_fwi.fitting.faces import FaceFit
from dolfinx_fwi.fitting.part import NO_DECAY, Estimate, Flaws
from dolfinx_fwi.planning.drawn import weld_faces
from dolfinx_fwi.planning.measurement import Recording
from dolfinx_fwi.runtime.log import log

# Of the pulse's frequency: the top of the band in which the starts are compared.
_LOW_BAND = 0.75
# In metres: how much wider than its gap a root is, and how high the two beads are. The drawing
# may be off by the last figure.
_ROOT_OVERLAP, _ROOT_HEIGHT, _CAP_HEIGHT, _OFF = 0.003, 0.0012, 0.0016, 0.001
# Of the groove's width at the top face: the widths of the caps that are tried.
_CAP_WIDTHS = (0.75, 0.85, 0.95, 1.05, 1.15)
# In powers of the noise: an echo that is left counts in full up to the first figure. A weld is
# taken if it gains the second, which is several times what its numbers could gain from noise.
_TAILS, _WORTH_A_WELD = 4.0, 150.0


def _bead(centre: float, half_width: float, level: float, rise: float, spans: int) -> Face:
    along = np.linspace(-1, 1, 21)
    x = centre + half_width * along
    return Face.through(x[[0, -1]], [spans], x, level + rise * (1 - along**2))


def fit_weld(
    recording: Recording,
    flat: Calibration,
    weld: Weld,
    comm: MPI.Intracomm,
    flaws: Flaws,
) -> Calibration | None:
    """Return the weld's faces beside some flaws, or None if they do not echo. Collective."""
    log.info("Fitting the weld's root and cap")
    experiment = recording.experiment.calibrated(flat)
    thickness, x = experiment.plate.thickness, experiment.layout.centers[:, 0]
    centre = float(experiment.in_case([weld.center, 0.0])[0])
    root_half, cap_half = (weld.root_gap + _ROOT_OVERLAP) / 2, weld.half_width(thickness)
    # A probe cannot stand on a cap, so one that reaches under it has been ground flush.
    has_cap = np.abs(x - centre).min() > max(_CAP_WIDTHS) * cap_half

    def start(shift: float, root: float, cap: float, width: float) -> Estimate:
        wall = _bead(centre + shift, root_half, thickness, root, BEAD_SPANS // 2)
        top = _bead(centre + shift, width * cap_half, 0.0, -cap, BEAD_SPANS) if has_cap else None
        faces = weld_faces(experiment, wall, top)
        changes = {"faces": replace(faces, extent=extent or faces.extent), "decay": NO_DECAY}
        return Estimate(**vars(flat) | changes, flaw_moves=(0.0,) * flaws.numbers)

    extent = None
    fit = FaceFit(recording, start(0, 0, 0, max(_CAP_WIDTHS)), comm, flaws)
    extent, window = fit.faces.extent, fit.window(_LOW_BAND)

    def left_by(found: Estimate) -> np.ndarray:
        signals = fit.signals(window, found, fit.spectra(window, found))
        return np.asarray(np.abs(window.data - signals).astype(float) ** 2)

    without = left_by(fit.found)
    noise = np.median(without[window.usable > 0.9])

    def gain(found: Estimate) -> float:
        """Return the gain over a flat plate. The misfit's heavy tails ignore a wedge's echoes."""
        ratios = (_TAILS * noise + without) / (_TAILS * noise + left_by(found))
        return float(comm.bcast(_TAILS * np.sum(window.usable * np.log(ratios))))

    shifts = _OFF * np.linspace(-1.5, 1.5, 7)
    roots = product(shifts, _ROOT_HEIGHT * np.array([0.6, 1.2]))
    shift, root = max(roots, key=lambda each: gain(start(each[0], each[1], 0, 1)))
    fit.found = max((start(shift, root, _CAP_HEIGHT, width) for width in _CAP_WIDTHS), key=gain)
    fit.improve(window, ("faces", "shear_speed", "decay"), 5)
    if gain(fit.found) < _WORTH_A_WELD:
        return None
    fit.improve(fit.window(1.1), ("faces", "shear_speed", "decay"), 3)
    return fit.concluded()
