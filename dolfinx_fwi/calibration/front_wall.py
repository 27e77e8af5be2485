"""Calibration through a wedge or water: first on the surface's echo, then on the later ones."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.signal import hilbert

from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.background.traces import KnownWaves, pulse_synthesis
from dolfinx_fwi.calibration.echo import Echo, Figure, fitted
from dolfinx_fwi.calibration.picks import front_line
from dolfinx_fwi.calibration.result import Calibration, Stated, equalised
from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.case.materials import HIGHEST_SHEAR_RATIO
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.processing import Band, Gate, band_pass, ramp
from dolfinx_fwi.data.quality import CleanedCapture
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log

# Steeper rays meet head waves, which come before the echo.
_STEEPEST_RAY = np.radians(14)
_MOST_TRACES, _MOST_ELEMENTS = 400, 12
# How far off the later echoes' speeds may be, and the share of the misses that a speed must remove.
_RANGE, _LEAST_CONTRAST = 0.065, 0.01
# A level array in a liquid sends few shear waves, and a flaw's echoes can pass for theirs.
_LEAST_SHEAR_CONTRAST_IN_A_LIQUID = 0.1
# In periods: a surface this far from flat no longer focuses.
_UNEVEN = 0.5
# In wavelengths: an array that rises by less counts as level.
_LEVEL = 0.08
# In dB a wavelength, of a plastic wedge.
_USUAL_LOSS = 0.1


def calibrate_on_the_front_wall(data: CleanedCapture, stated: Stated, band: Band) -> Calibration:
    """The probe's pose, the couplant and the pulse; and the part's speeds if its wall echoes."""
    echo, layout, spread = _front_echo(data, stated, band)
    assert layout.coupling is not None
    modelled = echo.modelled(stated.plate, layout, 0)
    for _ in range(2):
        echo.fill_clipped(modelled)
        echo.fit_elements(modelled)
    gains, delays = echo.gains, echo.delays
    pulse, speed = echo.pulse(modelled), layout.coupling.stated.wave_speed
    profile = -speed * ndimage.gaussian_filter1d(echo.delays, 1.0)
    failure = ""
    if np.ptp(profile) > _UNEVEN * speed * 2 / sum(band):
        failure = f"the surface is {1e3 * np.ptp(profile):.2g} mm out of flat under the array."

    alike = equalised(data, replace(stated, gains=gains, delays=delays), 0.0)
    later = _LaterEchoes(alike.capture, replace(stated, layout=layout), pulse, band)
    plate, layout, spreads = later.fitted()
    assert layout.coupling is not None
    if plate.shear_speed and "wave_speed" not in stated.held | spreads.keys():
        log.warning(
            "no back-wall echo was found, so the part's speeds stay at %.0f and %.0f m/s",
            *plate.speeds,
        )
    return Calibration(
        wave_speed=round(plate.speed, 2),
        wavelet=pulse,
        explained=echo.explained(modelled),
        echoes=int("wave_speed" in spreads),
        shear_speed=plate.shear_speed and round(plate.shear_speed, 2),
        gains=tuple(gains.tolist()),
        delays=tuple(delays.tolist()),
        spread={f"coupling.{name}": each for name, each in spread.items()} | spreads,
        failure=failure,
        reference="front wall",
        coupling=layout.coupling.given,
        profile=tuple(profile.tolist()),
        density=round(plate.density) if "wave_speed" in spreads else None,
    )


def closest_pairs(capture: Capture, flat: Layout) -> np.ndarray:
    """For the A-scans of the closest elements, how far they lie from their probe's first."""
    x, elements = flat.centers[:, 0], len(flat.centers)
    along = np.abs(x - x[np.unique(flat.probes, True)[1]][flat.probes])
    if (single := capture.tx < elements).any():
        tx, offsets = np.minimum(capture.tx, elements - 1), flat.offsets(capture.tx, capture.rx)
        close = single & (offsets <= 1.01 * offsets[single].min())
        return np.where(close, (along[tx] + along[capture.rx]) / 2, np.nan)
    return np.where(capture.tx == capture.tx[len(capture.tx) // 2], along[capture.rx], np.nan)


def _posed(layout: Layout, **keys: float) -> Layout:
    assert layout.coupling is not None
    keys |= {name: abs(keys[name]) for name in keys.keys() & {"attenuation", "height"}}
    return layout.lifted(layout.coupling.model_copy(update=keys))


def _front_echo(
    data: CleanedCapture, stated: Stated, band: Band
) -> tuple[Echo, Layout, dict[str, float]]:
    capture, layout, period = data.capture, stated.layout, 2 / sum(band)
    coupling, pairs = layout.coupling, (capture.tx, capture.rx)
    assert coupling is not None and coupling.height is not None and layout.flat is not None
    (_, speed, shear), angle, height = coupling.stated, coupling.angle or 0.0, coupling.height
    arrivals, along = layout.front_times(*pairs), closest_pairs(capture, layout.flat)
    if not np.any((capture.times[0] < arrivals + period) & (arrivals < capture.times[-1] - period)):
        raise InputError(
            f"{capture.source}: no front-wall echo to calibrate on. It would come at "
            f"{1e6 * arrivals.min():.3g} µs, outside the record. Correct coupling.height."
        )
    line, start = front_line(capture, along, 1 / period, arrivals), {}
    # The slope gives sin(angle) / speed. A wedge is machined to its angle, and water has its speed.
    if layout.laws is None and shear and abs(angle) > 10:
        ratio = 2 * np.sin(np.radians(angle)) / (line.slope or np.inf) / speed
        start["wave_speed"] = speed * float(np.clip(ratio, 0.9, 1.1))
    elif layout.laws is None and line.slope:
        start["angle"] = float(np.degrees(np.arcsin(np.clip(line.slope * speed / 2, -0.95, 0.95))))
    arrivals = _posed(layout, **start).front_times(*pairs)
    delay = float(np.nanmedian(line.time + line.slope * along - arrivals))

    offsets = layout.offsets(*pairs)
    steep = offsets <= max(
        np.sin(_STEEPEST_RAY) * speed * arrivals.min(), np.sort(offsets)[:3].max()
    )
    steep |= offsets < np.sin(_STEEPEST_RAY) * speed * arrivals
    rows = np.random.default_rng(0).permutation(np.flatnonzero(steep))[:_MOST_TRACES]
    echo = Echo(data, stated, np.sort(rows), arrivals[np.sort(rows)] + delay, delay, band)
    figures = {
        "angle": Figure(angle, 0.5 if shear else 3.0),
        "height": Figure(height, max(speed * period / 2, 0.02 * height)),
        "wave_speed": Figure(speed, (0.02 if shear else 0.005) * speed),
    }
    if shear:
        loss = _USUAL_LOSS / (speed * period)
        figures["attenuation"] = Figure(coupling.attenuation or loss, 2 * loss)
    echo.fill_clipped(echo.modelled(stated.plate, _posed(layout, **start), 0))
    values, spread = fitted(
        lambda each: echo.misses(echo.modelled(stated.plate, _posed(layout, **each), 0)),
        figures,
        start,
    )
    layout = _posed(layout, **values)
    if np.ptp(layout.heights) < _LEVEL * speed * period:
        # Level elements all share one field, and their delays take up so slight a tilt.
        layout = _posed(layout, angle=0.0, height=layout.heights.mean())
    return echo, layout, spread


class _LaterEchoes:
    """The back wall's echoes, which give the part's speeds, and a wedge's own shear waves."""

    def __init__(self, capture: Capture, stated: Stated, pulse: Wavelet, band: Band) -> None:
        layout, self._stated, self._period = stated.layout, stated, 2 / sum(band)
        assert layout.coupling is not None
        stride = max(1, np.bincount(layout.probes)[0] // _MOST_ELEMENTS)
        rows = np.flatnonzero(
            (capture.rx % stride == 0)
            & ((capture.tx % stride == 0) | (capture.tx >= len(layout.centers)))
        )
        rows = rows[:_MOST_TRACES] if len(rows) else np.arange(len(capture.tx))[:_MOST_TRACES]
        self._pairs, top = (capture.tx[rows], capture.rx[rows]), 1.1 / self._period
        fronts = layout.front_times(*self._pairs) + pulse.span(0.1)[1]
        thinned = max(1, int(1 / (3.2 * top * capture.time_step)))
        kept = np.flatnonzero(capture.times > min(fronts.min(), capture.times[-8 * thinned]))[
            ::thinned
        ]
        times, self._band = capture.times[kept], (band[0], top)
        self._traces = band_pass(capture.traces[rows], capture.time_step, self._band)[:, kept]
        self._times, self._left, self._delay = times, times[-1] - fronts.min(), pulse.delay

        speeds = (
            speed := layout.coupling.stated.wave_speed,
            0.93 * (layout.coupling.stated.shear_speed or speed),
        )
        mute = Gate((), self._period, speeds, pulse.span(0.1)).mute(
            times, layout.offsets(*self._pairs)
        )
        edges = ramp((times - fronts[:, None]) / self._period) * ramp(
            (times[-1] - times) / (3 * self._period)
        )
        envelopes = ndimage.maximum_filter1d(np.abs(hilbert(self._traces)), 7)
        # Every echo counts about alike, however strong it is.
        self._weights = mute * edges / (np.hypot(np.median(envelopes), 0.4 * envelopes) + 1e-300)
        self._omega, synthesis = pulse_synthesis(
            layout, pulse, capture.times, 1.4 * top, self._pairs
        )
        parts = band_pass(np.array([synthesis.real, synthesis.imag]), capture.time_step, self._band)
        self._synthesis = (parts[0] + 1j * parts[1])[:, kept]
        self._duration, self._known = times[-1] - pulse.start, dict[float, KnownWaves]()

    def _changed(self, values: dict[str, float]) -> tuple[Plate, Layout]:
        plate, layout = self._stated.plate, self._stated.layout
        speed, shear = (
            values.get("wave_speed", plate.speed),
            values.get("shear_speed", plate.shear_speed),
        )
        if wedge := values.get("coupling.shear_speed"):
            layout = _posed(layout, shear_speed=wedge)
        shear = shear and min(shear, 0.95 * HIGHEST_SHEAR_RATIO * speed)
        return replace(plate, speed=speed, shear_speed=shear), layout

    def _misses(self, values: dict[str, float]) -> np.ndarray:
        return self._fit(values)[0]

    def _fit(self, values: dict[str, float]) -> tuple[np.ndarray, float]:
        """What is left, and the factor on the back wall's echoes that leaves least."""
        (plate, layout), key = self._changed(values), values.get("coupling.shear_speed", 0.0)
        if key not in self._known:
            self._known = {key: KnownWaves(layout, self._omega, self._pairs, self._duration)}
        misses = self._traces * self._weights
        for part in (self._known[key].spectra(plate) @ self._synthesis).real * self._weights:
            share = np.vdot(part, misses) / (np.vdot(part, part) + 1e-300)
            misses = misses - max(share, 0) * part
        return np.ravel(misses), float(share)

    def fitted(self) -> tuple[Plate, Layout, dict[str, float]]:
        """Each speed in turn is scanned, since it may be off by periods, and then refined."""
        plate, values, spread = self._stated.plate, dict[str, float](), dict[str, float]()

        def refine(name: str, start: float, spacing: float) -> None:
            found = fitted(
                lambda new: self._misses(values | new), {name: Figure(start, 3 * spacing)}, {}
            )
            values.update(found[0])
            spread.update(found[1])

        if wedge := self._wedge_shear_speed():
            refine("coupling.shear_speed", wedge, 1e-3 * wedge)
        names = ("wave_speed", "shear_speed") * bool(2 * plate.thickness / plate.speed < self._left)
        for name, speed in zip(names, plate.speeds, strict=False):
            if name in self._stated.held:
                continue
            step = min(0.1 * self._period * speed / plate.thickness, _RANGE / 4)
            trials = speed * np.exp(step * np.arange(-int(_RANGE / step), int(_RANGE / step) + 1))
            misses = np.array([np.sum(self._misses(values | {name: t}) ** 2) for t in trials])
            faint = name == "shear_speed" and not wedge
            least = _LEAST_SHEAR_CONTRAST_IN_A_LIQUID if faint else _LEAST_CONTRAST
            if misses.min() > (1 - least) * np.median(misses):
                break
            refine(name, trials[misses.argmin()], step * speed)
        plate, layout = self._changed(values)
        if "wave_speed" in values:
            # A denser part lets less in. The figure also takes up the losses that the model lacks.
            share = np.clip(self._fit(values)[1], 0.25, 4)
            plate = replace(plate, density=plate.density / share)
        return plate, layout, spread

    def _wedge_shear_speed(self) -> float | None:
        """At which the shear wave's echoes from the sole add up best."""
        layout = self._stated.layout
        assert layout.coupling is not None
        _, speed, shear = layout.coupling.stated
        if not shear:
            return None
        paths = layout.front_times(*self._pairs) * speed
        steep = layout.offsets(*self._pairs) < np.sin(_STEEPEST_RAY) * paths
        trials = shear * np.exp(
            np.arange(-_RANGE, _RANGE, 0.1 * self._period * shear / paths.max())
        )
        carrier = np.exp(-2j * np.pi * self._times / self._period)
        stack = np.zeros(len(trials), complex)
        for path, signal in zip(paths[steep], hilbert(self._traces[steep]), strict=True):
            at = path / trials + self._delay
            stack += np.interp(at, self._times, signal * carrier, 0, 0) * np.exp(
                2j * np.pi * at / self._period
            )
        return float(trials[np.abs(stack).argmax()]) if stack.any() else None
