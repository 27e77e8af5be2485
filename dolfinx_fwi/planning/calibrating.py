"""What a case tells a calibration, and what may be wrong with the outcome."""

import numpy as np

from dolfinx_fwi.calibration.result import Calibration, Stated, Wall
from dolfinx_fwi.case.case import UNITS_HINT, Case, key_error
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.thresholds import POOR_FIT


def stated_in(experiment: Experiment, capture: Capture, wall: Wall) -> Stated:
    """Return what a calibration is given."""
    case, layout = experiment.case, experiment.layout
    given, count = case.data, len(layout.centers)
    for key in ("gains", "delays"):
        if (values := getattr(given, key)) is not None and len(values) != count:
            raise key_error(
                case, f"data.{key}", f"{len(values)} entries. Give {count}, one an element."
            )
    gains = np.array(given.gains or np.ones(count))
    delays = np.array(given.delays or np.zeros(count))
    if np.abs(delays).max() > np.ptp(capture.times):
        raise key_error(case, "data.delays", f"one is longer than the record. {UNITS_HINT}")
    held = {*given.hold, *(key for key in ("gains", "delays", "echo_loss") if getattr(given, key))}
    loss = given.echo_loss or 1.0
    horizontal = case.array.polarisation == "horizontal"
    return Stated(experiment.background, gains, delays, loss, frozenset(held), horizontal, wall)


def concerns(
    case: Case, capture: Capture, calibration: Calibration | None
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return why nothing can be trusted, and why the part cannot be called clear."""
    if calibration is not None:
        if calibration.why_it_failed:
            return (f"The calibration failed: {calibration.why_it_failed}",), ()
        share = f"it explains {100 * calibration.explained:.0f} % of the {calibration.echo}."
        poor = (f"The calibration is poor: {share}",) * bool(calibration.explained < POOR_FIT)
        return (calibration.doubt,) * bool(calibration.doubt), poor
    stated, recorded = case.specimen.stated[1], capture.wave_speed
    # A pulse file comes with the speed that was calibrated beside it.
    if stated and recorded and case.pulse.frequency and abs(stated / recorded - 1) > 0.005:
        doubt = f"specimen.wave_speed is {stated:g} m/s, but the capture states {recorded:g} m/s."
        log.warning("%s Correct it, or set data.calibrate = 'back_wall'.", doubt)
        return (), (doubt,)
    return (), ()
