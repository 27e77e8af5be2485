"""Reads MFMC 2.0, the HDF5 format for matrix captures."""

import re
from typing import Any

import h5py
import numpy as np
from scipy.spatial.transform import Rotation

from dolfinx_fwi.data.capture import Capture, require_readable_size
from dolfinx_fwi.data.formats.choice import Choice
from dolfinx_fwi.data.quality import recorded_part
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log

# Our own dataset: element sizes along and across, which are 0 for a point or a line.
EXACT_SIZES = "DOLFINX_FWI_ELEMENT_SIZE"
_LAW = np.dtype([("element", int), ("delay", float), ("weight", float)])
_ANNULAR = 3


def read(file: h5py.File, choice: Choice) -> Capture:
    """Read one frame of one sequence."""
    sequences = _sequences(file)
    if not sequences:
        raise InputError("this HDF5 file has no MFMC sequence. Give an MFMC, .mat or .nde capture.")
    filled = ["MFMC_DATA" in group and group["MFMC_DATA"].size > 0 for group in sequences]
    sequence = sequences[choice.sequence_index(filled)]
    version = _text(sequence.attrs.get("VERSION", file.attrs.get("VERSION", "2")))
    if not version.startswith("2"):
        raise InputError(f"MFMC version {version!r} is not read. Export it as version 2.0.")
    samples = sequence["MFMC_DATA"]
    require_readable_size(samples.shape[1:])
    frame = choice.frame_index(samples.shape[0] if samples.ndim == 3 else 1)

    probe, sending, receiving = _laws(file, sequence)
    positions, widths = _elements(probe)
    unsupported = _coupling(sequence, probe, frame)
    delays = sending["delay"] + receiving["delay"]
    if np.ptp(delays) > 0.01 * _number(sequence, "TIME_STEP"):
        unsupported.append("the laws delay the elements by different times")
    chosen = (frame,) if samples.ndim == 3 else ()
    traces = samples[chosen]
    if np.shape(sequence.get("MFMC_DATA_IM")) == samples.shape:
        traces = recorded_part(traces + 1j * sequence["MFMC_DATA_IM"][chosen])
    if np.any((weights := sending["weight"] * receiving["weight"]) != 1):
        traces = traces / weights[:, None]
    return Capture(
        traces=traces,
        tx=sending["element"],
        rx=receiving["element"],
        time_step=_number(sequence, "TIME_STEP"),
        start_time=_number(sequence, "START_TIME") - delays[0],
        positions=positions,
        widths=widths,
        wave_speed=_numbers(sequence, "SPECIMEN_VELOCITY", [np.nan])[-1],
        shear_speed=[np.nan, *_numbers(sequence, "SPECIMEN_VELOCITY", [np.nan])][-2],
        frequency=_numbers(probe, "CENTRE_FREQUENCY", [np.nan])[0],
        dead=np.flatnonzero(_numbers(probe, "DEAD_ELEMENT", []) > 0),
        gain=_gain(sequence, traces.shape[1]),
        unsupported=tuple(unsupported),
    )


def _gain(sequence: h5py.Group, samples: int) -> np.ndarray | None:
    """The amplifier's gain times the time gain. Zero and NaN stand for a gain that was not set."""
    factors = [_numbers(sequence, name, [1.0]) for name in ("DAC_CURVE", "RECEIVER_AMPLIFIER_GAIN")]
    curve, amplifier = (np.where(np.isnan(each) | (each == 0), 1, each) for each in factors)
    gain = curve * amplifier[0]
    return None if np.all(gain == 1) else gain if len(gain) > 1 else np.full(samples, gain[0])


def _text(value: Any) -> str:
    value = np.ravel(value)[0] if np.size(value) else ""
    return (value.decode("ascii", "replace") if isinstance(value, bytes) else str(value)).strip()


def _numbers(group: h5py.Group, name: str, default: list[float]) -> np.ndarray:
    stored = group.attrs.get(name, group.get(name, default))
    empty = isinstance(stored, h5py.Empty) or not np.size(stored)
    return np.asarray(default if empty else stored, dtype=float).ravel()


def _number(group: h5py.Group, name: str) -> float:
    values = _numbers(group, name, [])
    if not len(values):
        raise InputError(f"{group.name} has no {name}. Export the capture again.")
    return float(values[0])


def _sequences(file: h5py.File) -> list[h5py.Group]:
    groups = [file]
    file.visititems(lambda _, item: groups.append(item) if isinstance(item, h5py.Group) else None)
    found = [group for group in groups if _text(group.attrs.get("TYPE", "")) == "SEQUENCE"]
    return sorted(found, key=lambda g: re.sub(r"\d+", lambda digits: digits[0].zfill(9), g.name))


def _laws(file: h5py.File, sequence: h5py.Group) -> tuple[h5py.Group, np.ndarray, np.ndarray]:
    """The probe, and each trace's firing and receiving element, delay and weight."""
    laws: dict[h5py.Group, tuple[int, float, float]] = {}
    probes = set()

    def single_element(reference: h5py.Reference) -> tuple[int, float, float]:
        law = file[reference]
        if law not in laws:
            elements = _numbers(law, "ELEMENT", [])
            weights = _numbers(law, "WEIGHTING", [1.0] * len(elements))
            active = np.flatnonzero(weights)
            if len(active) != 1:
                raise InputError(
                    f"not a matrix capture: {law.name} uses {len(active)} elements at once, as "
                    "plane waves and focused beams do. Record a full or half matrix."
                )
            owners = np.ravel(law["PROBE"][()])
            probes.add(file[owners[min(active[0], len(owners) - 1)]])
            delay = _numbers(law, "DELAY", [0.0] * len(elements))[active[0]]
            laws[law] = (int(elements[active[0]]) - 1, delay, weights[active[0]])
        return laws[law]

    sending, receiving = (
        np.array([single_element(reference) for reference in np.ravel(sequence[name][()])], _LAW)
        for name in ("TRANSMIT_LAW", "RECEIVE_LAW")
    )
    if len(probes) > 1:
        raise InputError(f"the sequence uses {len(probes)} probes. Export one probe's traces.")
    return probes.pop(), sending, receiving


def _vectors(probe: h5py.Group, name: str) -> np.ndarray:
    """(elements, 3). BRAIN's export stores all x, then all y, then all z."""
    stored = np.asarray(probe[name], dtype=float)
    return stored if stored.shape[1:] == (3,) else stored.reshape(3, -1).T


def _elements(probe: h5py.Group) -> tuple[np.ndarray, np.ndarray | None]:
    """Positions and sizes, turned so that a linear array runs along x."""
    positions = _vectors(probe, "ELEMENT_POSITION")
    if EXACT_SIZES in probe:
        return positions, probe[EXACT_SIZES][()]
    if "ELEMENT_MAJOR" not in probe or "ELEMENT_MINOR" not in probe:
        return positions, None
    major, minor = (np.nan_to_num(_vectors(probe, f"ELEMENT_{n}")) for n in ("MAJOR", "MINOR"))
    x, y, _ = positions[-1] - positions[0]
    if y and abs(x * minor[0, 0] + y * minor[0, 1]) > 0:
        turn = Rotation.from_euler("z", -np.arctan2(y, x))
        along, across, _ = np.ptp(turn.apply(positions), axis=0)
        if across < 1e-3 * along:
            positions, major, minor = (turn.apply(each) for each in (positions, major, minor))
            positions[:, 1] = 0
    widths = 2 * np.maximum(np.abs(major), np.abs(minor))[:, :2]
    gaps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    if len(gaps) and np.median(widths.min(axis=1)) > 1.001 * np.median(gaps):
        if np.median(widths.min(axis=1)) > 2.002 * np.median(gaps):
            return positions, widths  # one probe, moved in steps below its size
        log.warning(
            "elements are wider than their pitch: taking the stored half sizes as full ones"
        )
        widths /= 2
    return positions, widths


def _coupling(sequence: h5py.Group, probe: h5py.Group, frame: int) -> list[str]:
    """Whatever shows that the probe does not lie flat and still on the part.

    Placements are in the laboratory's frame, so a tilt or a height alone shows nothing.
    """
    faults, posed = [], False
    radii = _numbers(probe, "ELEMENT_RADIUS_OF_CURVATURE", [])
    if np.any(np.isfinite(radii) & (radii != 0)):
        faults.append("the elements are focused")
    if _ANNULAR in _numbers(probe, "ELEMENT_SHAPE", []):
        faults.append("the elements are rings")
    names = ("PROBE_POSITION", "PROBE_X_DIRECTION", "PROBE_Y_DIRECTION")
    if all(name in sequence for name in (*names, "PROBE_PLACEMENT_INDEX")):
        used = np.unique(np.atleast_2d(sequence["PROBE_PLACEMENT_INDEX"])[frame]).astype(int) - 1
        poses = np.nan_to_num([sequence[name][()].take(used, 0, mode="clip") for name in names])
        if np.ptp(poses, axis=1).any():
            faults.append("the probe moves within the frame")
        posed = bool(poses[..., 2].any())

    point, normal = (
        np.nan_to_num(_numbers(probe, f"WEDGE_SURFACE_{name}", [0.0] * 3))
        for name in ("POINT", "NORMAL")
    )
    shear, longitudinal = _numbers(sequence, "WEDGE_VELOCITY", [np.nan])[[0, -1]]
    stand_off = _numbers(sequence, "USER_PROBE_STANDOFF", [])
    if point.any() or normal.any():
        heights = (point - _vectors(probe, "ELEMENT_POSITION")) @ (
            normal if normal.any() else point
        )
        if np.abs(heights).max() > 1e-6 * np.linalg.norm(normal if normal.any() else point):
            faults.append("the probe is on a wedge")
    elif np.any(stand_off > 0) if len(stand_off) else longitudinal > 0 and (posed or not shear > 0):
        faults.append("the probe stands off the surface, on a wedge or in immersion")
    return faults
