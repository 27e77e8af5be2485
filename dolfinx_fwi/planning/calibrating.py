"""What a calibration changes in an experiment and its capture, and what may be wrong with it."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.calibration import Calibrator
from dolfinx_fwi.calibration.result import FAILED_FIT, POOR_FIT, Calibration, Stated, equalised
from dolfinx_fwi.case.case import UNITS_HINT, Case, key_error
from dolfinx_fwi.case.media import Coupling
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.processing import Band
from dolfinx_fwi.data.quality import CleanedCapture
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.physics.elastic import ElasticWaves
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.parallel import on_root


def calibrated(
    experiment: Experiment,
    data: CleanedCapture,
    band: Band,
    pulse: Wavelet | None,
    method: str,
    calibrator: Calibrator | Calibration,
    comm: MPI.Intracomm,
) -> tuple[Experiment, CleanedCapture, Wavelet | None, Calibration | None]:
    """With the speeds and the pulse that `method` finds, and the elements made alike."""
    stated, found = _stated(experiment), None
    if method == "none":
        if (share := data.clipped.any(axis=1).mean()) > 0:
            log.warning("%.0f %% of the traces have clipped samples", 100 * share)
    elif experiment.specimen.stiffness:
        raise key_error(
            experiment.case,
            "data.calibrate",
            "needs an isotropic part. Give a pulse, and set 'none'.",
        )
    else:
        given = pulse if method == "amplitude" else None
        if isinstance(calibrator, Calibration):
            found = calibrator
        else:
            found = on_root(comm, lambda: calibrator(data, stated, band, given))
        physics, pulse = replace(experiment.physics, speed=found.wave_speed), found.wavelet
        if isinstance(physics, ElasticWaves) and found.shear_speed:
            physics = replace(physics, shear_speed=found.shear_speed)
        experiment = replace(
            experiment, physics=replace(physics, density=found.density or physics.density)
        )
        if found.coupling:
            layout = experiment.layout.lifted(Coupling(**found.coupling))
            experiment = replace(experiment, layout=layout)
        if found.gains:
            stated = replace(stated, gains=np.array(found.gains), delays=np.array(found.delays))
            stated = replace(stated, plate=experiment.plate, echo_loss=found.echo_loss)
        log.info(
            "Calibrated on the %s: %s m/s, delay %.3g µs, %.0f %% explained",
            found.echo,
            " and ".join(f"{speed:.0f}" for speed in experiment.plate.speeds),
            *(1e6 * pulse.delay, 100 * found.explained),
        )
    return experiment, equalised(data, stated, pulse.span(0.1)[0] if pulse else 0.0), pulse, found


def _stated(experiment: Experiment) -> Stated:
    case, layout = experiment.case, experiment.layout
    given, count = case.data, len(layout.centers)
    for key in ("gains", "delays"):
        if (values := getattr(given, key)) is not None and len(values) != count:
            raise key_error(
                case, f"data.{key}", f"{len(values)} entries. Give {count}, one an element."
            )
    gains, delays = (
        np.array(given.gains or np.ones(count)),
        np.array(given.delays or np.zeros(count)),
    )
    if np.abs(delays).max() > 2 / experiment.frequency:
        raise key_error(case, "data.delays", f"one is over two periods. {UNITS_HINT}")
    held = {*given.hold, *(key for key in ("gains", "delays", "echo_loss") if getattr(given, key))}
    loss = given.echo_loss or 1.0
    horizontal = case.array.polarisation == "horizontal"
    return Stated(experiment.plate, layout, gains, delays, loss, frozenset(held), horizontal)


def concerns(
    case: Case, capture: Capture, calibration: Calibration | None
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Why nothing can be trusted; and why the part cannot be called clear."""
    if calibration is not None:
        share = f"it explains {100 * calibration.explained:.0f} % of the {calibration.echo}."
        if calibration.explained < FAILED_FIT:
            return (f"The calibration failed: {share}",), ()
        if calibration.failure:
            return (f"The calibration failed: {calibration.failure}",), ()
        return (), (
            f"The calibration is poor: {share}",
        ) if calibration.explained < POOR_FIT else ()
    stated, recorded = case.specimen.stated[1], capture.wave_speed
    # A pulse file comes with the speed that was calibrated beside it.
    if stated and recorded and case.pulse.frequency and abs(stated / recorded - 1) > 0.005:
        doubt = f"specimen.wave_speed is {stated:g} m/s, but the capture states {recorded:g} m/s."
        log.warning("%s Correct it, or set data.calibrate = 'back_wall'.", doubt)
        return (), (doubt,)
    return (), ()
