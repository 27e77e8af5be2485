"""A case and a capture brought together: array, wave speed, pulse and the data's defaults."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case.case import UNITS_HINT, Case, key_error
from dolfinx_fwi.case.layout import Layout, place_array
from dolfinx_fwi.data.calibration import Calibration, Plate, calibrate
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.processing import Band, Gate, band_limit
from dolfinx_fwi.data.quality import Clean, clean
from dolfinx_fwi.data.wavelet import Wavelet, burst, read_wavelet
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.parallel import on_root

MAX_WAVELENGTHS = 3000
MAX_PERIODS = 20_000
# Of the probe's nominal frequency. Above, the cost soars; below, there is no signal.
_DEFAULT_BAND = (0.3, 1.1)
# Rayleigh speed over longitudinal speed: 0.46 in aluminium, 0.5 in steel.
_RAYLEIGH_RATIO = 0.47
_RING_DOWN_PERIODS = 12


@dataclass(frozen=True)
class Survey:
    """What is known before any mesh is made.

    Attributes:
        case: With the wave speed and the data's keys filled in.
        wavelet: None only for an image of a capture that nobody has calibrated.
        frequency: The middle of the band that counts.
        data: None for a run that has no capture.
    """

    case: Case
    layout: Layout
    wavelet: Wavelet | None
    frequency: float
    data: Clean | None = None
    calibration: Calibration | None = None

    @property
    def speed(self) -> float:
        """Wave speed of the sound material."""
        assert self.case.specimen.wave_speed is not None
        return self.case.specimen.wave_speed

    @property
    def wavelength(self) -> float:
        """At the middle frequency."""
        return self.speed / self.frequency

    @property
    def is_measured(self) -> bool:
        """Whether the pulse came from an instrument rather than from the burst's formula."""
        return self.calibration is not None or self.case.pulse.file is not None

    @property
    def pulse(self) -> Wavelet:
        """The wavelet, for a run that cannot do without."""
        if self.wavelet is None:
            raise key_error(self.case, "pulse.frequency", "is missing. Add it, or data.calibrate.")
        return self.wavelet

    @property
    def highest_frequency(self) -> float:
        """Above this, processed traces hold nothing."""
        band = self.case.data.band
        return band_limit(band) if band else self.pulse.highest_frequency

    @property
    def gate(self) -> Gate:
        """The windows and mutes."""
        data = self.case.data
        assert data.window is not None
        speeds = (self.speed, data.surface_speed or _RAYLEIGH_RATIO * self.speed) * bool(data.mute)
        span = self.wavelet.span(0.1) if self.wavelet else (0.0, 4 / self.frequency)
        return Gate(data.window, 1 / self.frequency, speeds, span)

    @property
    def direct_wave_gate(self) -> Gate:
        """`gate`, with the direct wave muted even if `data.mute` is off."""
        gate = self.gate
        return replace(gate, muted_speeds=gate.muted_speeds or (self.speed,))


def require_size(case: Case) -> None:
    """Everything else is placed on the specimen's box."""
    if case.specimen.size is None:
        raise key_error(case, "specimen.size", "is missing. Add it, or give mesh.file.")


def survey_of_case(case: Case) -> Survey:
    """For a simulation, in which the case alone says everything."""
    require_size(case)
    if case.specimen.wave_speed is None:
        raise key_error(case, "specimen.wave_speed", "is missing. Add it.")
    wavelet = _given_wavelet(case)
    if wavelet is None:
        raise key_error(case, "pulse.frequency", "is missing. Add it, or give pulse.file.")
    survey = Survey(case, place_array(case), wavelet, case.pulse.frequency or wavelet.frequency)
    _require_sane_scales(case, survey.speed, survey.frequency)
    there_and_back = 2 * np.linalg.norm(case.specimen.size or ()) / survey.speed
    duration = case.time.duration or float(f"{there_and_back + wavelet.times[-1]:.3g}")
    return Survey(
        case.updated(time={"duration": duration}), survey.layout, wavelet, survey.frequency
    )


def survey_of_capture(
    case: Case, capture: Capture, comm: MPI.Intracomm, needs_pulse: bool = True
) -> Survey:
    """Check the capture against the case, clean it and calibrate. Collective."""
    require_size(case)
    if capture.unsupported:
        raise InputError(
            f"{capture.source}: {'; '.join(capture.unsupported)}. The model is isotropic and "
            "needs raw signals from an array in direct contact: record the part that way."
        )
    layout = place_array(case, capture.positions, capture.widths)
    elements = len(layout.centers)
    if capture.elements > elements or (capture.positions is None and capture.elements < elements):
        raise key_error(
            case,
            "array.elements",
            f"{elements}, but the capture has {capture.elements}. Correct it.",
        )
    if max(case.data.dead_elements, default=0) > elements:
        raise key_error(case, "data.dead_elements", f"the probe has elements 1 to {elements} only.")
    speed = case.specimen.wave_speed or capture.wave_speed
    if speed is None:
        raise key_error(case, "specimen.wave_speed", "is missing, also from the capture. Add it.")

    wavelet = _given_wavelet(case)
    method = case.data.calibrate or ("back_wall" if needs_pulse and wavelet is None else "none")
    if method == "amplitude" and wavelet is None:
        raise key_error(case, "data.calibrate", "'amplitude' scales a given pulse. Add pulse.file.")
    measured = method != "none" or wavelet is None or case.pulse.file is not None
    data = clean(capture, np.array(case.data.dead_elements, dtype=int) - 1, measured)
    nominal = case.pulse.frequency or capture.frequency or (wavelet or _mean_pulse(data)).frequency
    band = case.data.band
    if band is None and measured and (needs_pulse or method != "none"):
        band = (
            _DEFAULT_BAND[0] * nominal,
            min(_DEFAULT_BAND[1] * nominal, 0.35 / capture.time_step),
        )
    frequency = (band[0] + band[1]) / 2 if band and measured else nominal
    _require_sane_scales(case, speed, frequency)
    _require_sampled(case, capture, band, nominal)

    calibration = None
    if method != "none":
        assert band is not None
        plate = Plate(
            case.specimen.thickness, case.specimen.density, speed, layout.centers, layout.widths
        )
        pulse = wavelet if method == "amplitude" else None
        calibration = on_root(comm, lambda: calibrate(data, plate, band, pulse))
        speed, wavelet = calibration.wave_speed, calibration.wavelet
        log.info(
            "Calibrated on %d wall echo(es): %.0f m/s, delay %.3g µs, %.0f %% explained",
            *(calibration.echoes, speed, 1e6 * wavelet.delay, 100 * calibration.explained),
        )
    elif (share := data.clipped.any(axis=1).mean()) > 0:
        log.warning("%.0f %% of the traces have clipped samples", 100 * share)

    end = min(float(capture.times[-1]), case.time.duration or np.inf)
    window = case.data.window or (
        _default_window(case, capture, end, speed, wavelet, nominal, measured),
    )
    if not any(start < end and stop > capture.start_time for start, stop in window):
        raise key_error(
            case,
            "data.window",
            f"holds none of the samples, which run from {capture.start_time:g} to {end:g} s. "
            f"{UNITS_HINT}",
        )
    window = tuple((a, min(b, end)) for a, b in window if a < end and b > capture.start_time)
    mute = measured if case.data.mute is None else case.data.mute
    resolved = case.updated(
        specimen={"wave_speed": speed},
        data={"calibrate": method, "band": band, "window": window, "mute": mute},
    )
    return Survey(resolved, layout, wavelet, frequency, data, calibration)


def _given_wavelet(case: Case) -> Wavelet | None:
    if case.pulse.file is not None:
        return read_wavelet(case.pulse.file)
    return burst(case.pulse.frequency, case.pulse.cycles) if case.pulse.frequency else None


def _mean_pulse(data: Clean) -> Wavelet:
    """A signal with the traces' mean spectrum, the ring-down of their first fifth left out."""
    traces = data.capture.traces
    late = np.diff(traces[:: len(traces) // 200 + 1, traces.shape[1] // 5 :], axis=1)
    return Wavelet(np.fft.irfft(np.abs(np.fft.rfft(late)).mean(axis=0)), data.capture.time_step)


def _default_window(
    case: Case,
    capture: Capture,
    end: float,
    speed: float,
    wavelet: Wavelet | None,
    nominal: float,
    measured: bool,
) -> tuple[float, float]:
    """All of a simulated capture; of a measured one, from the ring-down to the wall echo."""
    if not measured:
        return capture.start_time, end
    wall = 2 * case.specimen.thickness / speed
    start = max(capture.start_time, min(_RING_DOWN_PERIODS / nominal, 0.4 * wall))
    stop = wall + (wavelet.span(0.02)[0] if wavelet else 0.0)
    return start, (stop if stop > start else end)


def _require_sane_scales(case: Case, speed: float, frequency: float) -> None:
    """Catch millimetres typed as metres, and their like, before anything is sized by them."""
    wavelengths = max(case.specimen.size or ()) * frequency / speed
    if not 0.05 < wavelengths < MAX_WAVELENGTHS:
        band_or_pulse = "data.band" if case.data.band else "pulse.frequency"
        raise key_error(
            case,
            f"specimen.size, specimen.wave_speed, {band_or_pulse}",
            f"{max(case.specimen.size or ()):g} m is {wavelengths:.3g} wavelengths at "
            f"{speed:g} m/s and {frequency:g} Hz; it must be 0.05 to {MAX_WAVELENGTHS}. "
            f"{UNITS_HINT}",
        )
    periods = (case.time.duration or 1 / frequency) * frequency
    if not 0.5 < periods < MAX_PERIODS:
        raise key_error(
            case,
            "time.duration",
            f"{case.time.duration:g} s is {periods:.3g} periods; "
            f"it must be 0.5 to {MAX_PERIODS}. {UNITS_HINT}",
        )
    widest = max(case.array.width or (0.0,))
    if widest > max(case.specimen.size or ()):
        raise key_error(
            case, "array.width", f"{widest:g} m is wider than the specimen. {UNITS_HINT}"
        )


def _require_sampled(case: Case, capture: Capture, band: Band | None, nominal: float) -> None:
    key, top = ("data.band", band[1]) if band else ("pulse.frequency", nominal)
    if top * capture.time_step > 0.42:
        raise key_error(
            case,
            key,
            f"{top:g} Hz is too high for samples {capture.time_step:g} s apart. "
            f"Stay below {0.42 / capture.time_step:.3g} Hz, or check the capture's time step.",
        )
