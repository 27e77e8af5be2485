"""What a calibration is given, and what it finds."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

import numpy as np

from dolfinx_fwi.background.faces import Faces
from dolfinx_fwi.background.metal import Columnar, Metal
from dolfinx_fwi.background.part import Background
from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.background.traces import Pairs
from dolfinx_fwi.case.media import Coupling
from dolfinx_fwi.data.operators import ElementResponse
from dolfinx_fwi.data.processing import ramp
from dolfinx_fwi.data.quality import CleanedCapture
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.thresholds import FAILED_FIT

type Wall = Literal["fixed", "given", "unknown"]


@dataclass(frozen=True)
class Stated:
    """What is known beforehand.

    Attributes:
        held: The names of the figures that are kept as they are stated here.
        wall: The thickness is "fixed" if it must stay, "given" if it stays unless the echoes
            contradict it, and "unknown" if it is a guess.
    """

    background: Background
    gains: np.ndarray
    delays: np.ndarray
    echo_loss: float
    held: frozenset[str]
    is_horizontal: bool = False
    wall: Wall = "fixed"

    @property
    def plate(self) -> Plate:
        """The background's."""
        return self.background.plate

    @property
    def centers(self) -> np.ndarray:
        """Of the elements, in case coordinates."""
        return self.background.layout.centers

    @property
    def widths(self) -> np.ndarray:
        """(elements, dimension - 1)."""
        return self.background.layout.widths


@dataclass(frozen=True)
class Calibration:
    """The wave speeds, the pulse and the elements' response that a sound part's echoes give.

    Attributes:
        wave_speed: In m/s.
        wavelet: The force with which the model reproduces the echoes.
        explained: The share of the first echo's energy, in the band, that it reproduces.
        echoes: How many longitudinal wall echoes went into the speed.
        shear_speed: None for scalar waves.
        echo_loss: What each wall echo keeps of the one before, beyond the model's own losses.
        gains: Each element's, on sending and on receiving alike.
        delays: Likewise, in seconds.
        residual: The share of the energy in all the echoes' gates that is left.
        spread: One standard deviation of each figure that was fitted rather than kept.
        failure: Why it cannot be trusted, if something other than `explained` shows that.
        reference: The echo that gave the pulse: "back wall", "front wall" or "direct wave".
        coupling: The keys of `[coupling]`, as they were found.
        profile: Under each element, how far the surface lies above a flat one.
        density: The part's, if the back wall's echo beside the front wall's has told it.
        thickness: The part's, if it was fitted rather than kept.
        dead: The elements that hear no echo, counted from 0.
        span: The times of the first and the last sample that is not padding.
        doubt: Why the echoes contradict what was stated, if they do.
        clipped: The share of the A-scans in which the echo that gave the pulse is clipped.
        faces: The wall and the top face, where they have proved not to be flat.
        decay: After a fit of whole waveforms, the three figures of the part's `decay_gain`.
        texture: Thomsen's δ and σ of a rolled plate. The speeds are then those along the normal.
        metal: The cladding and the weld metal. The speeds are those of the plate beside them.
    """

    wave_speed: float
    wavelet: Wavelet
    explained: float
    echoes: int
    shear_speed: float | None = None
    echo_loss: float = 1.0
    gains: tuple[float, ...] = ()
    delays: tuple[float, ...] = ()
    residual: float | None = None
    spread: dict[str, float] = field(default_factory=dict)
    failure: str = ""
    reference: str = "back wall"
    coupling: dict[str, Any] = field(default_factory=dict)
    profile: tuple[float, ...] = ()
    density: float | None = None
    thickness: float | None = None
    dead: tuple[int, ...] = ()
    span: tuple[float, ...] = ()
    doubt: str = ""
    clipped: float = 0.0
    faces: Faces | None = None
    decay: tuple[float, ...] = ()
    texture: tuple[float, float] = (0.0, 0.0)
    metal: Metal = ()

    def applied_to(self, stated: Background) -> Background:
        """Return the background with the figures that were found."""
        plate = replace(
            stated.plate,
            thickness=self.thickness or stated.plate.thickness,
            density=self.density or stated.plate.density,
            speed=self.wave_speed,
            shear_speed=stated.plate.shear_speed and (self.shear_speed or stated.plate.shear_speed),
            texture=self.texture,
        )
        layout = stated.layout.lifted(Coupling(**self.coupling)) if self.coupling else stated.layout
        return Background(plate, layout, self.faces)

    @property
    def echo(self) -> str:
        """What gave the pulse, in words."""
        return self.reference.replace(" wall", "-wall echo")

    @property
    def why_it_failed(self) -> str:
        """The end of a sentence, or nothing if it has not failed."""
        if self.explained < FAILED_FIT:
            return f"it explains {100 * self.explained:.0f} % of the {self.echo}."
        return self.failure

    def to_json(self) -> dict[str, Any]:
        """Return plain values, from which `from_json` makes the same calibration."""
        return dict(json.loads(json.dumps(asdict(self), default=np.ndarray.tolist)))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Calibration":
        """Return the inverse of `to_json`."""
        names = ("gains", "delays", "profile", "dead", "span", "decay")
        lists = {name: tuple(stored.get(name, ())) for name in names}
        lists["texture"] = tuple(stored.get("texture", cls.texture))
        lists["metal"] = tuple(map(Columnar.from_json, stored.get("metal", ())))
        faces = stored.get("faces") and Faces.from_json(stored["faces"])
        return cls(**stored | lists | {"wavelet": Wavelet(**stored["wavelet"]), "faces": faces})


def decay_terms(frequencies: np.ndarray, trips: np.ndarray) -> np.ndarray:
    """Return the terms (3, frequencies, times) of the logarithm of `decay_gain`."""
    frequency, trip = np.meshgrid(frequencies - 1, trips, indexing="ij")
    return np.array([np.ones(trip.shape), -trip, -trip * frequency])


def decay_gain(decay: tuple[float, ...], frequencies: np.ndarray, trips: np.ndarray) -> np.ndarray:
    """Return a gain, a loss with time, and the growth of that loss with frequency.

    The frequencies are over the pulse's. The times are counted in trips to the wall and back,
    from the echo that gave the pulse.
    """
    return np.asarray(
        np.exp(np.tensordot(decay or np.zeros(3), decay_terms(frequencies, trips), 1))
    )


def echo_gain(times: np.ndarray, wall_time: float, loss: float) -> np.ndarray:
    """Return a gain that falls by `loss` before each wall echo but the first.

    Times follow the pulse.
    """
    trips = np.maximum(times / wall_time - 0.8, 1)
    return np.asarray(loss ** (np.floor(trips) - 1 + ramp(trips % 1 / 0.12)))


def element_response(
    pairs: Pairs, gains: np.ndarray, delays: np.ndarray, time_step: float
) -> ElementResponse:
    """Return the operator that gives A-scans those gains and delays.

    Within a law they average out.
    """
    tx, rx = (np.minimum(end, len(gains)) for end in pairs)
    return ElementResponse(tx, rx, np.append(gains, 1), np.append(delays, 0), time_step)


def equalised(data: CleanedCapture, stated: Stated, onset: float) -> CleanedCapture:
    """Return the capture as alike elements would have recorded it, with no loss between echoes."""
    capture, traces = data.capture, data.capture.traces
    if np.any(stated.gains != 1) or stated.delays.any():
        pairs = capture.tx, capture.rx
        undo = element_response(pairs, 1 / stated.gains, -stated.delays, capture.time_step)
        traces = undo.apply(traces)
    if stated.echo_loss != 1:
        wall_time = 2 * stated.plate.thickness / stated.plate.speed
        gain = echo_gain(capture.times - onset, wall_time, stated.echo_loss)
        traces = traces / gain.astype(traces.dtype)
    return replace(data, capture=replace(capture, traces=traces))
