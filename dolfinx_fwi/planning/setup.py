"""What a capture says of its set-up, merged into the case: polarisation, wedge or water."""

import numpy as np

from dolfinx_fwi.calibration.picks import USUAL_DELAY, Line, closest_pairs, front_line
from dolfinx_fwi.case.case import Case, key_error
from dolfinx_fwi.case.layout import Layout, place_array
from dolfinx_fwi.case.media import Coupling
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.formats.scan import UNLIKE_FRAMES
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.planning.material import with_speeds
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log

# In periods: an oblique echo lies this close to a line that rises this far along the array.
_STRAIGHT, _OBLIQUE = 0.5, 8.0


def with_setup(case: Case, capture: Capture) -> Case:
    """The case's keys go before the capture's, and a pose that neither gives is found."""
    if capture.polarisation != "normal" and "polarisation" not in case.array.model_fields_set:
        case = case.updated(array={"polarisation": capture.polarisation})
    given = case.coupling.given
    # Another material has none of the recorded one's figures.
    kept = ("angle", "height") if "material" in given else tuple(capture.coupling.given)
    given = {k: v for k, v in capture.coupling.given.items() if k in kept} | given
    if not given:
        return case
    if case.array.polarisation != "normal":
        raise key_error(case, "coupling", "no couplant carries horizontal shear waves. Remove it.")
    coupling = stated_coupling(case.updated(coupling=given), needs_height=False)
    if coupling.height is None or "angle" not in given:
        line = _front_line(case, capture)
        period = 1 / nominal_frequency(case, capture)
        speed = coupling.stated.wave_speed
        sine = np.clip(line.slope * speed / 2, -0.95, 0.95)
        found = {"angle": round(float(np.degrees(np.arcsin(sine))), 3)}
        # The placements of a single element all get the height of the middle one.
        single = capture.probes is not None and np.bincount(capture.probes).max() == 1
        middle = (
            np.ptp(capture.positions[:, 0]) / 2 if single and capture.positions is not None else 0
        )
        time = line.time + line.slope * middle - USUAL_DELAY * period
        found["height"] = float(f"{speed * time / 2:.5g}")
        if not (found["height"] > 0 and line.scatter < 2 * period):
            raise key_error(
                case, "coupling", "no echo from the surface shows. Give height and angle."
            )
        given = found | given
    case = case.updated(coupling=given)
    return with_speeds(case.updated(coupling=stated_coupling(case).given), capture)


def stated_coupling(case: Case, needs_height: bool = True) -> Coupling:
    """Return the coupling with its material's figures filled in."""
    coupling = case.coupling
    if not (coupling.material or coupling.wave_speed):
        raise key_error(case, "coupling.material", 'is missing. Add "rexolite", "water" or speeds.')
    if needs_height and coupling.height is None:
        raise key_error(case, "coupling.height", "is missing. Add that of the first element.")
    return coupling.model_copy(update=coupling.stated._asdict() | {"angle": coupling.angle or 0.0})


def with_unnamed_couplant(case: Case, capture: Capture) -> Case:
    """Name a couplant if an echo runs along the array, as an oblique surface's does."""
    if case.coupling.is_given or capture.coupling.is_given or capture.laws or capture.elements < 8:
        return case
    if capture.positions is None or np.ptp(capture.positions[:, 1:], axis=0).any():
        return case
    line = _front_line(case, capture)
    frequency = nominal_frequency(case, capture)
    rise = abs(line.slope) * np.ptp(capture.positions[:, 0])
    if line.scatter * frequency > _STRAIGHT or rise * frequency < _OBLIQUE:
        return case
    if capture.unplaced_coupling.is_given:
        return case.updated(coupling=capture.unplaced_coupling.given)
    log.warning(
        "the strongest echo is oblique to the array, so the probe is not in contact. The couplant "
        "is taken to be water; if it is not, give coupling.material."
    )
    return case.updated(coupling={"material": "water"})


def require_supported(capture: Capture) -> None:
    """Refuse a capture that the model cannot represent."""
    cure = (
        "The model needs raw signals from flat elements on an isotropic part: record it that way."
    )
    if capture.unsupported == (UNLIKE_FRAMES,):
        cure = (
            "The probe was moved without an encoder, or its placements are misnumbered. Choose one "
            "frame with --frame or data.frame."
        )
    if capture.unsupported:
        raise InputError(f"{capture.source}: {'; '.join(capture.unsupported)}. {cure}")


def placed_probe(case: Case, capture: Capture) -> Layout:
    """Return the capture's elements and laws on the case's specimen."""
    layout = place_array(case, capture.positions, capture.widths, capture.probes)
    elements = len(layout.centers)
    if capture.elements > elements or (capture.positions is None and capture.elements < elements):
        message = f"{elements}, but the capture has {capture.elements}. Correct it."
        raise key_error(case, "array.elements", message)
    if max(case.data.dead_elements, default=0) > elements:
        raise key_error(case, "data.dead_elements", f"the probe has elements 1 to {elements} only.")
    return layout.firing(capture.laws)


def on_any_plate(case: Case, capture: Capture) -> Layout:
    """Return the probe, before the part's size is known."""
    flat = capture.positions is None or not np.ptp(capture.positions[:, 1])
    radius = case.specimen.radius
    sides = [100.0, radius / 4 if radius else 1.0]
    size = {"size": sides if flat else [*sides, 100.0], "radius": radius}
    bare = Case(array=case.array, coupling=case.coupling, specimen=size)
    bare._file = case._file
    return placed_probe(bare.updated(array={"center": None}), capture)


def nominal_frequency(case: Case, capture: Capture) -> float:
    """Return the stated frequency, or else that of the traces after their first fifth."""
    if stated := case.pulse.frequency or capture.frequency:
        return stated
    traces = capture.traces
    late = np.diff(traces[:: len(traces) // 200 + 1, traces.shape[1] // 5 :], axis=1)
    return Wavelet(
        np.fft.irfft(np.abs(np.fft.rfft(late)).mean(axis=0)), capture.time_step
    ).frequency


def _front_line(case: Case, capture: Capture) -> Line:
    flat = on_any_plate(case.updated(coupling=Coupling()), capture)
    frequency = nominal_frequency(case, capture)
    line = front_line(capture, closest_pairs(capture, flat), frequency)
    # A law's own delays have a slope too, which only a stated angle can be told from.
    return line if capture.laws is None else line._replace(slope=0.0)
