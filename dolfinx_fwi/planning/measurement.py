"""A capture, checked against its case, cleaned, calibrated and gated."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.calibration.result import Calibration, Stated, Wall, equalised
from dolfinx_fwi.calibration.run import Calibrator, calibrate
from dolfinx_fwi.case.case import UNITS_HINT, Case, key_error
from dolfinx_fwi.case.materials import SURFACE_TO_SHEAR
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.processing import ALL_FREQUENCIES, Band, Gate, ramp
from dolfinx_fwi.data.quality import CleanedCapture, clean, narrowed
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.physics.integrands import Physics
from dolfinx_fwi.physics.scaling import GammaLaw
from dolfinx_fwi.planning.calibrating import concerns, stated_in
from dolfinx_fwi.planning.experiment import (
    Experiment,
    require_sane_scales,
    require_size,
    stated_pulse,
)
from dolfinx_fwi.planning.material import attenuated, material_keys, recorded_speed, stated_physics
from dolfinx_fwi.planning.setup import (
    nominal_frequency,
    placed_probe,
    require_supported,
    with_setup,
)
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.parallel import on_root

# Of the probe's nominal frequency. Above, the cost soars; below, there is no signal.
_DEFAULT_BAND, WHOLE_BAND = (0.3, 1.1), (0.25, 1.6)
# Rayleigh speed over longitudinal speed: 0.46 in aluminium, 0.5 in steel.
_RAYLEIGH_RATIO = 0.47
_RING_DOWN_PERIODS = 12
# Of its peak: where a pulse begins. Before one that was fitted with the elements lies the ringing
# of its filter. Checkpoints of format 1 work out their gates again by the first figure.
_ONSET, _ONSET_OF_A_FITTED_PULSE = 0.02, 0.04


@dataclass(frozen=True)
class Measurement:
    """What an image or an inversion starts from.

    Attributes:
        pulse: None only for a TFM image of a capture that was not calibrated.
        method: The value of `data.calibrate`.
        calibration: The back-wall calibration, or None if none was run.
        failures: Why nothing that is found in it can be trusted.
        doubts: Why it cannot show that there is no flaw.
        assumed: The speeds that neither the case nor the capture has stated.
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
    assumed: tuple[str, ...] = ()

    @property
    def is_measured(self) -> bool:
        """Whether the pulse came from an instrument rather than from the burst's formula."""
        return self.calibration is not None or self.experiment.case.pulse.file is not None

    @property
    def has_wall_echo(self) -> bool:
        """Whether the record is long enough for the back wall's."""
        capture, plate = self.data.capture, self.experiment.plate
        front = self.experiment.layout.front_times(capture.tx, capture.rx).min()
        return bool(front + 2 * plate.thickness / plate.speed < capture.times[-1])

    def of_elements(self, kept: np.ndarray) -> "Measurement":
        """Return the recording of some elements alone. Offsets then count from their middle."""
        capture, layout = self.data.capture, self.experiment.layout.of_elements(kept)
        rows = np.isin(capture.tx, kept) & np.isin(capture.rx, kept)
        tx, rx = (np.searchsorted(kept, each[rows]) for each in (capture.tx, capture.rx))
        fewer = Capture(
            traces=capture.traces[rows],
            tx=tx,
            rx=rx,
            time_step=capture.time_step,
            start_time=capture.start_time,
        )
        data = CleanedCapture(fewer, self.data.clipped[rows])
        return replace(self, experiment=replace(self.experiment, layout=layout), data=data)

    def mute(self, times: np.ndarray, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
        """Return weights (A-scans, samples) against the direct waves and the surface's echoes.

        They are given even if `data.mute` is off.
        """
        layout, gate = self.experiment.layout, self.gate
        gate = replace(
            gate, muted_speeds=gate.muted_speeds or _along_the_array(self.experiment)[:1]
        )
        weights = gate.mute(times, layout.offsets(tx, rx))
        if layout.coupling is None and layout.laws is None:
            return weights
        since = times - layout.front_times(tx, rx)[:, None] - gate.pulse[1]
        if layout.coupling and not self.experiment.is_immersed:
            # A wedge rings, and its second echo would pass for a flaw behind the probe.
            again = times - layout.second_front_times(tx, rx)[:, None]
            weights *= ramp(np.maximum(gate.pulse[0] - again, again - gate.pulse[1]) / gate.taper)
        return np.asarray(weights * ramp(since / gate.taper), np.float32)

    def settings(self) -> dict[str, dict[str, Any]]:
        """Return the case's keys that the capture and the defaults have decided."""
        found = self.calibration
        figures = ("gains", "delays", "echo_loss") if found and found.gains else ()
        named = self.experiment.case.data.dead_elements
        dead = sorted({*named, *(number + 1 for number in (found.dead if found else ()))})
        return {
            "specimen": material_keys(self.experiment.physics),
            "coupling": coupling.given if (coupling := self.experiment.layout.coupling) else {},
            "data": {
                **{name: getattr(found, name) for name in figures},
                **({"dead_elements": dead} if found and found.dead else {}),
                "calibrate": self.method,
                "band": None if self.band == ALL_FREQUENCIES else self.band,
                "window": self.gate.windows,
                "mute": bool(self.gate.muted_speeds),
            },
        }


@dataclass(frozen=True)
class Recording:
    """A capture that has been checked against its case and cleaned, and is yet to be calibrated.

    Attributes:
        experiment: As it is stated.
        nominal: The probe's frequency.
        is_measured: Whether the capture is taken to come from an instrument.
    """

    capture: Capture
    experiment: Experiment
    data: CleanedCapture
    stated: Stated
    pulse: Wavelet | None
    band: Band
    method: str
    nominal: float
    is_measured: bool
    assumed: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        case: Case,
        capture: Capture,
        needs_pulse: bool = True,
        wall: Wall = "fixed",
        law: GammaLaw | None = None,
    ) -> "Recording":
        """Check the capture against the case, and clean it."""
        require_supported(capture)
        require_size(case)
        case = with_setup(case, capture)
        layout = placed_probe(case, capture)
        physics = stated_physics(case, recorded_speed(case, capture), law)
        pulse = stated_pulse(case)
        method = case.data.calibrate or ("back_wall" if needs_pulse and pulse is None else "none")
        if method != "none" and isinstance(law, Physics):
            message = "knows the built-in waves alone. Give a [pulse], and set this key to 'none'."
            raise key_error(case, "data.calibrate", message)
        if method == "amplitude" and pulse is None:
            raise key_error(
                case, "data.calibrate", "'amplitude' scales a given pulse. Add pulse.file."
            )
        measured = method != "none" or pulse is None or case.pulse.file is not None
        data = clean(capture, np.array(case.data.dead_elements, dtype=int) - 1, measured)

        nominal = nominal_frequency(case, data.capture)
        if pulse and not (case.pulse.frequency or capture.frequency):
            nominal = pulse.frequency
        band = case.data.band
        if band is None and measured and (needs_pulse or method != "none"):
            # A scalar model of metal is spared the high frequencies, at which it fits worst.
            is_exact = (
                physics.shape(case.specimen.dimension) or case.array.polarisation == "horizontal"
            )
            low, high = WHOLE_BAND if is_exact else _DEFAULT_BAND
            band = (low * nominal, min(high * nominal, 0.35 / capture.time_step))
        frequency = (band[0] + band[1]) / 2 if band and measured else nominal
        require_sane_scales(case, physics.speed, frequency)
        _require_sampled(case, capture, band, nominal)
        band = band or ALL_FREQUENCIES

        experiment = Experiment(case, attenuated(physics, case, frequency), layout, frequency)
        stated = stated_in(experiment, capture, wall)
        return cls(capture, experiment, data, stated, pulse, band, method, nominal, measured)

    def calibration(self, calibrator: Calibrator, comm: MPI.Intracomm) -> Calibration | None:
        """Return what `calibrator` finds, or None if the case asks for no calibration.

        Collective.
        """
        if self.method == "none":
            if (share := self.data.clipped.any(axis=1).mean()) > 0:
                log.warning("%.0f %% of the traces have clipped samples", 100 * share)
            return None
        if self.experiment.specimen.stiffness:
            message = "needs an isotropic part. Give a pulse, and set 'none'."
            raise key_error(self.experiment.case, "data.calibrate", message)
        given = self.pulse if self.method == "amplitude" else None
        found = on_root(comm, lambda: calibrator(self.data, self.stated, self.band, given))
        speeds = (found.wave_speed, found.shear_speed)
        log.info(
            "Calibrated on the %s: %s m/s, delay %.3g µs, %.0f %% explained",
            found.echo,
            " and ".join(f"{speed:.0f}" for speed in speeds if speed),
            1e6 * found.wavelet.delay,
            100 * found.explained,
        )
        return found

    def measurement(self, found: Calibration | None) -> Measurement:
        """Return the capture and the experiment as calibrated, with all elements made alike."""
        experiment, data, stated, pulse = self.experiment, self.data, self.stated, self.pulse
        if found:
            experiment, pulse = experiment.calibrated(found), found.wavelet
            data = narrowed(data, found.dead, found.span)
        if found and found.gains:
            stated = replace(stated, gains=np.array(found.gains), delays=np.array(found.delays))
            stated = replace(stated, background=experiment.background, echo_loss=found.echo_loss)
        data = equalised(data, stated, pulse.span(0.1)[0] if pulse else 0.0)
        onset = _ONSET_OF_A_FITTED_PULSE if found and found.gains else _ONSET
        gate = _gate(experiment, data.capture, pulse, onset, self.nominal, self.is_measured)
        if found and found.reference == "direct wave":
            # That wave is then known well enough to be subtracted from all but its crest.
            gate = replace(gate, pulse=found.wavelet.span(0.7), taper=gate.taper / 2)
        failures, doubts = concerns(self.experiment.case, data.capture, found)
        return Measurement(
            experiment,
            data,
            pulse,
            self.band,
            gate,
            self.method,
            found,
            failures,
            doubts,
            self.assumed,
        )


def prepare_measurement(
    case: Case,
    capture: Capture,
    comm: MPI.Intracomm,
    needs_pulse: bool = True,
    calibrator: Calibrator | Calibration = calibrate,
    law: GammaLaw | None = None,
) -> Measurement:
    """Check the capture against the case, clean it and calibrate. Collective.

    In place of a `calibrator`, an earlier calibration may be given.
    """
    recording = Recording.of(case, capture, needs_pulse, law=law)
    if isinstance(calibrator, Calibration):
        return recording.measurement(calibrator)
    return recording.measurement(recording.calibration(calibrator, comm))


def _gate(
    experiment: Experiment,
    capture: Capture,
    pulse: Wavelet | None,
    onset: float,
    nominal: float,
    measured: bool,
) -> Gate:
    """Return the gate.

    By default it holds all of a simulated capture, and a measured one from its ring-down to the
    wall's echo.
    """
    case, speed, period = experiment.case, experiment.physics.speed, 1 / experiment.frequency
    first, last = capture.start_time, min(float(capture.times[-1]), case.time.duration or np.inf)
    start, stop = first, last
    layout = experiment.layout
    if measured and layout.coupling:
        # Water carries the surface's echo back and forth, as strong as any flaw's.
        start = max(first, front := layout.front_times(capture.tx, capture.rx).min())
        stop = min(last, 2 * front) if experiment.is_immersed else last
    elif measured:
        wall = 2 * case.specimen.thickness / speed
        # A receiver of its own does not ring, and concrete has its bars just under the surface.
        rings = case.array.polarisation == "normal" or np.any(capture.tx == capture.rx)
        start = max(first, min(_RING_DOWN_PERIODS / nominal, 0.4 * wall) * rings)
        stop = wall + (pulse.span(onset)[0] if pulse else 0.0)
    wanted = case.data.window or ((start, stop if stop > start else last),)
    windows = tuple((a, min(b, last)) for a, b in wanted if a < last and b > first)
    if not windows:
        raise key_error(
            case,
            "data.window",
            f"holds none of the samples, which run from {first:g} to {last:g} s. {UNITS_HINT}",
        )
    mute = measured if case.data.mute is None else case.data.mute
    speeds = _along_the_array(experiment) if mute else ()
    return Gate(windows, period, speeds, pulse.span(0.1) if pulse else (0.0, 4 * period))


def _along_the_array(experiment: Experiment) -> tuple[float, ...]:
    """Return the speeds of the waves that run from element to element, the fastest first."""
    case, physics, coupling = experiment.case, experiment.physics, experiment.layout.coupling
    if coupling:
        _, speed, shear = coupling.stated
        return (speed, SURFACE_TO_SHEAR * shear) if shear else (speed,)
    if case.array.polarisation == "horizontal" and not case.data.surface_speed:
        return (physics.speed,)
    surface = (
        physics.slowest_speed if experiment.components > 1 else _RAYLEIGH_RATIO * physics.speed
    )
    return physics.speed, case.data.surface_speed or surface


def _require_sampled(case: Case, capture: Capture, band: Band | None, nominal: float) -> None:
    key, top = ("data.band", band[1]) if band else ("pulse.frequency", nominal)
    if top * capture.time_step > 0.42:
        raise key_error(
            case,
            key,
            f"{top:g} Hz is too high for samples {capture.time_step:g} s apart. "
            f"Stay below {0.42 / capture.time_step:.3g} Hz, or check the capture's time step.",
        )
