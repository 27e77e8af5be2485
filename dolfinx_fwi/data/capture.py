"""A matrix capture, whatever file it came from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_fwi.case.firing import Laws
from dolfinx_fwi.case.media import Coupling
from dolfinx_fwi.case.sections import Specimen
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log

MAX_SAMPLES = 1_000_000_000


def require_readable_size(shape: tuple[int, ...]) -> None:
    """Refuse, before it is loaded, an array that is beyond any capture."""
    if np.prod(shape, dtype=float) > MAX_SAMPLES:
        raise InputError(
            f"an array of shape {shape} is over the limit of {MAX_SAMPLES:,} samples. "
            "Export one frame, or a shorter time range."
        )


def _is_mask(values: np.ndarray) -> bool:
    """A list of elements names none twice, so over two entries of 0 and 1 are flags."""
    return values.dtype == bool or (values.size > 2 and bool(np.isin(values, (0, 1)).all()))


@dataclass(frozen=True, kw_only=True, eq=False)
class Capture:
    """Traces, each from one firing to one receiving element. SI units.

    Args:
        traces: (traces, samples), as recorded.
        tx: The firing element of each trace, counted from 0. Laws count on from the last element.
        rx: The receiving element of each trace, counted from 0.
        time_step: Time between samples.
        start_time: Time of the first sample; elements fire at 0.
        positions: Element centres (elements, 3): along the array, across it, and into the part.
            None leaves them to the case. A scan lists the elements of every placement, and a
            `coupling` lifts them off the surface.
        widths: Element sizes (elements, 2), along and across.
        wave_speed: The nominal longitudinal speed.
        shear_speed: The nominal shear speed.
        frequency: The probe's nominal centre frequency.
        dead: Elements that are known to be broken, counted from 0, or a flag for each.
        gain: The time gain (samples,) that the instrument has applied.
        laws: Firings of several elements at once, such as plane waves.
        coupling: The wedge or the water under the probe.
        probes: For each element, the number of its probe or of its placement in a scan.
        polarisation: "horizontal" for a probe of horizontally polarised shear waves.
        unsupported: What the model cannot represent in this capture; any entry stops an inversion.
        source: The file, for messages.
        checksum: That file's SHA-256.
        warnings: Doubts about the file, which results repeat.
        thickness: The part's, if the file states it.
        notes: What the file says for the record, such as its frame, its operator and its date.
        unplaced_coupling: A wedge whose speeds the file gives, though it puts the probe on the
            surface. It is used if the echoes show that the probe stands off.
        specimen: The keys `radius` and `weld` of a case's `[specimen]`, if the file states them.
    """

    traces: np.ndarray
    tx: np.ndarray
    rx: np.ndarray
    time_step: float
    start_time: float = 0.0
    positions: np.ndarray | None = None
    widths: np.ndarray | None = None
    wave_speed: float | None = None
    shear_speed: float | None = None
    frequency: float | None = None
    dead: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    gain: np.ndarray | None = None
    laws: Laws | None = None
    coupling: Coupling = field(default_factory=Coupling)
    probes: np.ndarray | None = None
    polarisation: str = "normal"
    unsupported: tuple[str, ...] = ()
    source: str = "capture"
    checksum: str = ""
    warnings: tuple[str, ...] = ()
    thickness: float | None = None
    notes: dict[str, str] = field(default_factory=dict)
    unplaced_coupling: Coupling = field(default_factory=Coupling)
    specimen: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_matrix(
        cls,
        samples: ArrayLike,
        time_step: float,
        start_time: float = 0.0,
        pitch: float | None = None,
    ) -> "Capture":
        """Return a full matrix (firing, receiving, time). With no `pitch`, a case places it."""
        matrix = np.asarray(samples)
        if matrix.ndim != 3 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(
                f"a full matrix has the shape (elements, elements, samples), not {matrix.shape}. "
                "Reorder the axes, or list the traces with tx and rx."
            )
        tx, rx = np.indices(matrix.shape[:2]).reshape(2, -1)
        return cls(
            traces=matrix.reshape(len(tx), matrix.shape[2]),
            tx=tx,
            rx=rx,
            time_step=time_step,
            start_time=start_time,
            positions=None if pitch is None else pitch * np.arange(len(matrix)),
        )

    def __post_init__(self) -> None:
        traces = np.asarray(self.traces)
        if (
            traces.ndim != 2
            or traces.dtype.kind not in "fiu"
            or min(traces.shape[0], traces.shape[1] - 3) < 1
        ):
            raise InputError(
                f"traces must be real numbers of shape (traces, samples), not {traces.dtype} "
                f"{traces.shape}. Export the raw, unprocessed signals."
            )
        self._set(
            "traces", traces.astype(np.result_type(traces.dtype, np.float32).type, copy=False)
        )
        broken = ~np.isfinite(self.traces).all(axis=1)
        if (blank := np.isnan(self.traces).all(axis=1)).any() and not blank.all():
            # Some programs store a dead element so. It is left out as any empty A-scan is.
            log.warning("%d A-scans hold NaN alone, and are taken to be empty", blank.sum())
            self._set("traces", np.where(blank[:, None], np.float32(0), self.traces))
            broken &= ~blank
        if broken.any():
            raise InputError(
                f"{broken.sum()} traces have NaN or infinite samples, first trace "
                f"{broken.argmax() + 1}. Export the capture again, or remove those traces."
            )
        for name in ("time_step", "start_time"):
            self._set(name, float(getattr(self, name)))
        if not (0 < self.time_step < np.inf and np.isfinite(self.start_time)):
            raise InputError(
                f"the time step ({self.time_step}) must be positive and the start time "
                f"({self.start_time}) finite. Give both in seconds."
            )
        for name in ("wave_speed", "shear_speed", "frequency", "thickness"):
            value = getattr(self, name)
            self._set(name, float(value) if value is not None and 0 < value < np.inf else None)
        if self.gain is not None:
            self._set("gain", np.asarray(self.gain, dtype=float).ravel())
            if len(self.gain) != traces.shape[1] or not np.all(
                (self.gain > 0) & (self.gain < np.inf)
            ):
                raise InputError(
                    "the time gain needs one positive factor a sample. Export it again."
                )
        if not (isinstance(self.specimen, dict) and self.specimen.keys() <= {"radius", "weld"}):
            raise InputError("its specimen may hold a radius and a weld alone. Remove the rest.")
        Specimen(**self.specimen)
        self._check_elements()

    def _check_elements(self) -> None:
        if self.positions is not None:
            given = np.asarray(self.positions, dtype=float)
            given = given[:, None] if given.ndim == 1 else given
            if given.ndim != 2 or given.shape[1] > 3 or not np.isfinite(given).all():
                raise InputError("element positions must be finite, of shape (elements, 3).")
            self._set("positions", np.pad(given, ((0, 0), (0, 3 - given.shape[1]))))
        laws, count = (0, None) if self.laws is None else self.laws.delays.shape
        if count and (self.positions is None or count != len(self.positions)):
            raise InputError(f"the laws are for {count} elements. Give as many positions.")
        for name in ("tx", "rx", "dead"):
            limit = (
                np.inf if self.positions is None else len(self.positions) + laws * (name == "tx")
            )
            numbers = np.asarray(getattr(self, name), dtype=float).ravel()
            if name == "dead" and _is_mask(np.asarray(self.dead)):
                if len(numbers) != self.elements:
                    raise InputError(
                        f"dead has {len(numbers)} flags for {self.elements} elements. Give one "
                        "for each, or list the dead elements' numbers."
                    )
                numbers = np.flatnonzero(numbers)
            if name != "dead" and len(numbers) != len(self.traces):
                raise InputError(
                    f"{name} has {len(numbers)} entries for {len(self.traces)} traces. "
                    "Give one a trace."
                )
            if not np.all(
                (numbers >= 0) & (numbers < min(limit, 2**31)) & (numbers == np.round(numbers))
            ):
                raise InputError(
                    f"{name} names an element that the probe does not have. In Python and .npz, "
                    "elements count from 0."
                )
            self._set(name, numbers.astype(int))
        if self.probes is not None:
            self._set("probes", np.unique(self.probes, return_inverse=True)[1].ravel())
            if len(self.probes) != self.elements:
                raise InputError("probes needs one number for each element.")
        if self.widths is not None:
            sizes = np.abs(np.asarray(self.widths, dtype=float))
            if sizes.shape != (self.elements, 2) or not np.isfinite(sizes).all():
                raise InputError("element widths must be finite, of shape (elements, 2).")
            self._set("widths", sizes)

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    @property
    def elements(self) -> int:
        """How many elements the probe has."""
        if self.positions is None:
            return int(max(self.tx.max(), self.rx.max())) + 1
        return len(self.positions)

    @property
    def is_linear(self) -> bool:
        """Whether its probe's elements lie in one row."""
        if self.positions is None:
            return True
        own = self.positions if self.probes is None else self.positions[self.probes == 0]
        return bool(np.ptp(own[:, 1]) <= 1e-3 * np.ptp(own[:, 0]))

    @property
    def times(self) -> np.ndarray:
        """The time of each sample."""
        return self.start_time + self.time_step * np.arange(self.traces.shape[1])
