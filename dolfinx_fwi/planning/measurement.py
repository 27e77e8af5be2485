"""A capture, checked against its case, cleaned, calibrated and gated."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case.case import UNITS_HINT, Case, key_error
from dolfinx_fwi.case.layout import Layout, place_array
from dolfinx_fwi.data.calibration import Calibrator, calibrate
from dolfinx_fwi.data.calibration.result import Calibration
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.processing import ALL_FREQUENCIES, Band, Gate
from dolfinx_fwi.data.quality import CleanedCapture, clean
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.planning.calibrating import calibrated, concerns
from dolfinx_fwi.planning.experiment import (
    Experiment,
    require_sane_scales,
    require_size,
    stated_pulse,
)
from dolfinx_fwi.planning.material import attenuated, material_keys, stated_physics
from dolfinx_fwi.runtime.errors import InputError

# Of the probe's nominal frequency. Above, the cost soars; below, there is no signal.
_DEFAULT_BAND, _ELASTIC_BAND = (0.3, 1.1), (0.25, 1.6)
# Rayleigh speed over longitudinal speed: 0.46 in aluminium, 0.5 in steel.
_RAYLEIGH_RATIO = 0.47
_RING_DOWN_PERIODS = 12


@dataclass(frozen=True)
class Measurement:
    """What an image or an inversion starts from.

    Attributes:
        pulse: None only for a TFM image of a capture that was not calibrated.
        method: The value of `data.calibrate`.
        calibration: The back-wall calibration, or None if none was run.
        failures: Why nothing that is found in it can be trusted.
        doubts: Why it cannot show that there is no flaw.
    """

    experiment: Experiment
    data: CleanedCapture
    pulse: Wavelet | None
    band: Band
    gate: Gate
    method: str
    calibration: Calibration | None
    failures: tuple[str, ...]
    doubts: tuple[str, ...]

    @property
    def is_measured(self) -> bool:
        """Whether the pulse came from an instrument rather than from the burst's formula."""
        return self.calibration is not None or self.experiment.case.pulse.file is not None

    @property
    def direct_wave_gate(self) -> Gate:
        """`gate`, with the direct wave muted even if `data.mute` is off."""
        speeds = self.gate.muted_speeds or (self.experiment.physics.speed,)
        return replace(self.gate, muted_speeds=speeds)

    def settings(self) -> dict[str, dict[str, Any]]:
        """The case's keys that the capture and the defaults have decided."""
        found = self.calibration
        figures = ("gains", "delays", "echo_loss") if found and found.gains else ()
        return {
            "specimen": material_keys(self.experiment.physics),
            "data": {
                **{name: getattr(found, name) for name in figures},
                "calibrate": self.method,
                "band": None if self.band == ALL_FREQUENCIES else self.band,
                "window": self.gate.windows,
                "mute": bool(self.gate.muted_speeds),
            },
        }


def prepare_measurement(
    case: Case,
    capture: Capture,
    comm: MPI.Intracomm,
    needs_pulse: bool = True,
    calibrator: Calibrator | Calibration = calibrate,
) -> Measurement:
    """Check the capture against the case, clean it and calibrate. Collective.

    In place of a `calibrator`, an earlier calibration may be given.
    """
    layout = _place_probe(case, capture)
    physics = stated_physics(case, capture.wave_speed)
    pulse = stated_pulse(case)
    method = case.data.calibrate or ("back_wall" if needs_pulse and pulse is None else "none")
    if method == "amplitude" and pulse is None:
        raise key_error(case, "data.calibrate", "'amplitude' scales a given pulse. Add pulse.file.")
    measured = method != "none" or pulse is None or case.pulse.file is not None
    data = clean(capture, np.array(case.data.dead_elements, dtype=int) - 1, measured)

    nominal = case.pulse.frequency or capture.frequency or (pulse or _mean_pulse(data)).frequency
    band = case.data.band
    if band is None and measured and (needs_pulse or method != "none"):
        low, high = _ELASTIC_BAND if physics.shape(case.specimen.dimension) else _DEFAULT_BAND
        band = (low * nominal, min(high * nominal, 0.35 / capture.time_step))
    frequency = (band[0] + band[1]) / 2 if band and measured else nominal
    require_sane_scales(case, physics.speed, frequency)
    _require_sampled(case, capture, band, nominal)
    band = band or ALL_FREQUENCIES

    experiment = Experiment(case, attenuated(physics, case, frequency), layout, frequency)
    experiment, data, pulse, calibration = calibrated(
        experiment, data, band, pulse, method, calibrator, comm
    )
    gate = _gate(experiment, capture, pulse, nominal, measured)
    failures, doubts = concerns(case, capture, calibration)
    return Measurement(experiment, data, pulse, band, gate, method, calibration, failures, doubts)


def _place_probe(case: Case, capture: Capture) -> Layout:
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
    return layout


def _mean_pulse(data: CleanedCapture) -> Wavelet:
    """A signal with the traces' mean spectrum, the ring-down of their first fifth left out."""
    traces = data.capture.traces
    late = np.diff(traces[:: len(traces) // 200 + 1, traces.shape[1] // 5 :], axis=1)
    return Wavelet(np.fft.irfft(np.abs(np.fft.rfft(late)).mean(axis=0)), data.capture.time_step)


def _gate(
    experiment: Experiment, capture: Capture, pulse: Wavelet | None, nominal: float, measured: bool
) -> Gate:
    """By default all of a simulated capture; of a measured one, from ring-down to wall echo."""
    case, speed, period = experiment.case, experiment.physics.speed, 1 / experiment.frequency
    first, last = capture.start_time, min(float(capture.times[-1]), case.time.duration or np.inf)
    start, stop = first, last
    if measured:
        wall = 2 * case.specimen.thickness / speed
        start = max(first, min(_RING_DOWN_PERIODS / nominal, 0.4 * wall))
        stop = wall + (pulse.span(0.02)[0] if pulse else 0.0)
    asked = case.data.window or ((start, stop if stop > start else last),)
    windows = tuple((a, min(b, last)) for a, b in asked if a < last and b > first)
    if not windows:
        raise key_error(
            case,
            "data.window",
            f"holds none of the samples, which run from {first:g} to {last:g} s. {UNITS_HINT}",
        )
    mute = measured if case.data.mute is None else case.data.mute
    surface = (
        experiment.physics.slowest_speed if experiment.components > 1 else _RAYLEIGH_RATIO * speed
    )
    speeds = (speed, case.data.surface_speed or surface) if mute else ()
    return Gate(windows, period, speeds, pulse.span(0.1) if pulse else (0.0, 4 * period))


def _require_sampled(case: Case, capture: Capture, band: Band | None, nominal: float) -> None:
    key, top = ("data.band", band[1]) if band else ("pulse.frequency", nominal)
    if top * capture.time_step > 0.42:
        raise key_error(
            case,
            key,
            f"{top:g} Hz is too high for samples {capture.time_step:g} s apart. "
            f"Stay below {0.42 / capture.time_step:.3g} Hz, or check the capture's time step.",
        )
