"""Reads MFMC 2.0, the HDF5 format for matrix captures."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import h5py
import numpy as np
from scipy.spatial.transform import Rotation

from dolfinx_fwi.case.materials import FASTEST_LIQUID
from dolfinx_fwi.case.media import Coupling
from dolfinx_fwi.data.capture import Capture, require_readable_size
from dolfinx_fwi.data.formats.choice import MAX_FRAMES, Choice, UnknownLayout, frame_notes
from dolfinx_fwi.data.formats.hdf5 import require_filters
from dolfinx_fwi.data.formats.scan import (
    PlacedProbes,
    Probe,
    StoredLaw,
    down_from_a_level_scan,
    jitter_of,
    travelled,
)
from dolfinx_fwi.data.quality import recorded_part
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log

# Our own dataset: element sizes along and across, which are 0 for a point or a line.
EXACT_SIZES = "DOLFINX_FWI_ELEMENT_SIZE"
# Our own attributes, for what MFMC has no field.
COUPLING, POLARISATION = "DOLFINX_FWI_COUPLING", "DOLFINX_FWI_POLARISATION"
THICKNESS, SPECIMEN = "DOLFINX_FWI_THICKNESS", "DOLFINX_FWI_SPECIMEN"
# The titles in a report's record, each with the attributes that it repeats.
SEQUENCE_NOTES: dict[str, tuple[str, ...]] = {
    "Recorded by": ("OPERATOR",),
    "Recorded on": ("DATE_AND_TIME",),
    "Tag": ("TAG",),
    "Filter": ("FILTER_DESCRIPTION",),
}
PROBE_NOTES: dict[str, tuple[str, ...]] = {
    "Probe's label": ("PROBE_TAG", "PROBE_MANUFACTURER", "PROBE_SERIAL_NUMBER"),
    "Wedge's label": ("WEDGE_TAG", "WEDGE_MANUFACTURER", "WEDGE_SERIAL_NUMBER"),
}
_ANNULAR = 3


def filled(file: h5py.File) -> list[bool]:
    """Return whether each sequence holds samples."""
    if not (sequences := _sequences(file)):
        raise UnknownLayout("this HDF5 file has no MFMC sequence.")
    return ["MFMC_DATA" in group and group["MFMC_DATA"].size > 0 for group in sequences]


def frame_count(file: h5py.File, choice: Choice) -> int:
    """Return how many frames a sequence has."""
    samples = _sequences(file)[choice.sequence_index(filled(file))]["MFMC_DATA"]
    return int(samples.shape[0] if samples.ndim == 3 else 1)


def places(file: h5py.File, choice: Choice) -> np.ndarray:
    """Return each frame's place along the array and across it, or NaN if it has none."""
    sequence = _sequences(file)[choice.sequence_index(filled(file))]
    if (count := frame_count(file, choice)) > MAX_FRAMES:
        require_readable_size(sequence["MFMC_DATA"].shape)
    groups = _laws(file, sequence)[0]
    stored = _stored_poses(file, sequence, groups, range(count), 1)
    is_placed = np.isfinite(stored[:, 0, 0]).all(axis=1)
    if not is_placed.any():
        return np.zeros((count, 2))
    poses = np.nan_to_num(stored[is_placed])
    found = np.full((count, 2), np.nan)
    down = _set_up(sequence, groups, poses)[1]
    found[is_placed] = travelled(_probe(groups[0]), poses[:, 0], down)
    return found


def read(file: h5py.File, choice: Choice) -> Capture:
    """Read one frame of one sequence, or several as a scan."""
    number = choice.sequence_index(has_samples := filled(file))
    sequence = _sequences(file)[number]
    version = _text(sequence.attrs.get("VERSION", file.attrs.get("VERSION", "2")))
    if not version.startswith("2"):
        raise InputError(f"MFMC version {version!r} is not read. Export it as version 2.0.")
    traces, frames, count = _chosen_frames(sequence, choice)
    groups, sending, receiving = _laws(file, sequence)
    probes = [_probe(group) for group in groups]
    stored = _stored_poses(file, sequence, groups, frames, len(sending))
    indices, poses = _placements(stored, len(frames))
    coupling, down, unplaced = _set_up(sequence, groups, poses)
    unsupported = [fault for group in groups for fault in _faults(group)]
    if any(_set_up(sequence, [other], poses)[0] != coupling for other in groups[1:]):
        unsupported.append("the probes are on unlike wedges")
    array = PlacedProbes(probes, poses, down, _jitter(sequence, groups[0]))
    capture = array.capture(
        traces,
        indices,
        sending,
        receiving,
        _number(sequence, "TIME_STEP"),
        _number(sequence, "START_TIME"),
    )
    shear, speed = [np.nan, *_numbers(sequence, "SPECIMEN_VELOCITY", [np.nan])][-2:]
    if is_horizontal := _text(groups[0].attrs.get(POLARISATION, "")) == "horizontal":
        shear, speed = np.nan, shear if shear > 0 else speed
    notes = frame_notes(frames, count, number, len(has_samples)) | capture.notes
    if count > 1 and len(poses) == 1:
        notes["Place"] = ", ".join(
            f"{n} {1e3 * v:.1f} mm" for n, v in zip("xyz", poses[0, 0, 0], strict=True)
        )
    return replace(
        capture,
        wave_speed=speed,
        shear_speed=shear,
        notes=notes | _notes(sequence, groups[0]),
        thickness=_numbers(sequence, THICKNESS, [np.nan])[0],
        specimen=json.loads(_text(sequence.attrs.get(SPECIMEN, "{}"))),
        unplaced_coupling=unplaced,
        frequency=_numbers(groups[0], "CENTRE_FREQUENCY", [np.nan])[0],
        gain=_gain(sequence, traces.shape[1]),
        coupling=coupling,
        polarisation="horizontal" if is_horizontal else "normal",
        unsupported=(*capture.unsupported, *unsupported),
    )


def _chosen_frames(sequence: h5py.Group, choice: Choice) -> tuple[np.ndarray, Any, int]:
    """Return their A-scans and their indices, and how many frames the sequence has."""
    samples = sequence["MFMC_DATA"]
    count = samples.shape[0] if samples.ndim == 3 else 1
    frames = choice.frame_indices(count)
    require_readable_size((len(frames), *samples.shape[-2:]))
    require_filters(samples)
    chosen = (list(frames),) if samples.ndim == 3 else ()
    traces = samples[chosen].reshape(-1, samples.shape[-1])
    if np.shape(sequence.get("MFMC_DATA_IM")) == samples.shape:
        traces = recorded_part(traces + 1j * sequence["MFMC_DATA_IM"][chosen].reshape(traces.shape))
    return traces, frames, count


def _jitter(sequence: h5py.Group, probe: h5py.Group) -> float:
    speed = _numbers(sequence, "SPECIMEN_VELOCITY", [np.nan])[-1]
    return jitter_of(speed, _numbers(probe, "CENTRE_FREQUENCY", [np.nan])[0])


def _notes(sequence: h5py.Group, probe: h5py.Group) -> dict[str, str]:
    """Return what the file says of who recorded it, when, and with what."""
    notes = {
        title: ", ".join(filter(None, (_text(owner.attrs.get(name, "")) for name in names)))
        for owner, entries in ((sequence, SEQUENCE_NOTES), (probe, PROBE_NOTES))
        for title, names in entries.items()
    }
    return {title: text for title, text in notes.items() if text}


def _gain(sequence: h5py.Group, samples: int) -> np.ndarray | None:
    """Return the amplifier's gain times the time gain.

    Zero and NaN stand for a gain that was not set.
    """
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


def _laws(
    file: h5py.File, sequence: h5py.Group
) -> tuple[list[h5py.Group], list[StoredLaw], list[StoredLaw]]:
    """Return the probes in use, and each A-scan's two laws."""
    laws: dict[h5py.Group, StoredLaw] = {}
    probes: list[h5py.Group] = []

    def read_law(reference: h5py.Reference) -> StoredLaw:
        if (group := file[reference]) not in laws:
            elements = _numbers(group, "ELEMENT", []).astype(int) - 1
            weights = _numbers(group, "WEIGHTING", [1.0] * len(elements))
            delays = _numbers(group, "DELAY", [0.0] * len(elements))
            if not len(active := np.flatnonzero(weights)):
                raise InputError(f"{group.name} uses no element. Export the capture again.")
            owners = [file[each] for each in np.ravel(group["PROBE"][()]).take(active, mode="clip")]
            probes.extend(each for each in dict.fromkeys(owners) if each not in probes)
            numbers = np.array([probes.index(each) for each in owners])
            laws[group] = StoredLaw(numbers, elements[active], delays[active], weights[active])
        return laws[group]

    sending, receiving = (
        [read_law(reference) for reference in np.ravel(sequence[name][()])]
        for name in ("TRANSMIT_LAW", "RECEIVE_LAW")
    )
    return probes, sending, receiving


def _stored_poses(
    file: h5py.File,
    sequence: h5py.Group,
    probes: list[h5py.Group],
    frames: Sequence[int],
    scans: int,
) -> np.ndarray:
    """Return (A-scans, probes, origin and x and y axis, 3), of each frame's first `scans`."""
    names = ("PROBE_POSITION", "PROBE_X_DIRECTION", "PROBE_Y_DIRECTION")
    if not all(name in sequence for name in (*names, "PROBE_PLACEMENT_INDEX")):
        return np.tile(np.eye(3, k=-1), (len(frames) * scans, len(probes), 1, 1))
    table = sequence["PROBE_PLACEMENT_INDEX"]
    table = table if table.ndim == 2 else np.atleast_2d(table)
    rows, which = np.unique(np.minimum(frames, len(table) - 1), return_inverse=True)
    indices = table[rows[0] : rows[-1] + 1, :scans][rows - rows[0]][which].ravel()
    listed = [file[each] for each in np.ravel(sequence.get("PROBE_LIST", []))]
    columns = [listed.index(each) if each in listed else 0 for each in probes]
    poses = np.stack(
        [np.reshape(sequence[name], (len(sequence[name]), -1, 3)) for name in names], 2
    )
    if np.ptp(indices) and not np.isin(indices, 1 + np.arange(len(poses))).all():
        raise InputError(
            f"PROBE_PLACEMENT_INDEX runs from {indices.min():g} to {indices.max():g}, but the "
            f"placements count from 1 to {len(poses)}. Export the scan again."
        )
    return poses.take(indices.astype(int) - 1, 0, mode="clip").take(columns, 1, mode="clip")


def _placements(stored: np.ndarray, frames: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each A-scan's placement as (frames, A-scans), and the poses of those placements."""
    if len(np.unique(np.isfinite(stored[:, 0, 0]).all(axis=1))) > 1:
        raise InputError("some frames have a PROBE_POSITION of NaN. Choose one with --frame.")
    poses, first, indices = np.unique(np.nan_to_num(stored), True, True, axis=0)
    order = np.argsort(first)
    return np.argsort(order)[indices].reshape(frames, -1), poses[order]


def _vectors(probe: h5py.Group, name: str) -> np.ndarray:
    """Return vectors, (elements, 3). BRAIN's export stores all x, then all y, then all z."""
    stored = np.asarray(probe[name], dtype=float)
    return stored if stored.shape[1:] == (3,) else stored.reshape(3, -1).T


def _probe(group: h5py.Group) -> Probe:
    positions = _vectors(group, "ELEMENT_POSITION")
    dead = _numbers(group, "DEAD_ELEMENT", []) > 0
    probe = Probe(positions, None, np.flatnonzero(dead), np.eye(3))
    if EXACT_SIZES in group:
        return probe._replace(widths=group[EXACT_SIZES][()])
    if "ELEMENT_MAJOR" not in group or "ELEMENT_MINOR" not in group:
        return probe
    major, minor = (np.nan_to_num(_vectors(group, f"ELEMENT_{n}")) for n in ("MAJOR", "MINOR"))
    # A linear array is turned so that it runs along x.
    x, y, _ = positions[-1] - positions[0]
    if y and abs(x * minor[0, 0] + y * minor[0, 1]) > 0:
        turn = Rotation.from_euler("z", -np.arctan2(y, x))
        along, across, _ = np.ptp(turn.apply(positions), axis=0)
        if across < 1e-3 * along:
            positions, major, minor = (turn.apply(each) for each in (positions, major, minor))
            probe = probe._replace(positions=positions * [1, 0, 1], axes=turn.as_matrix())
    widths = 2 * np.maximum(np.abs(major), np.abs(minor))[:, :2]
    gaps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    # Far wider ones are one probe that was moved in steps below its size.
    if len(gaps) and 1.001 < np.median(widths.min(axis=1)) / (np.median(gaps) + 1e-30) <= 2.002:
        log.warning(
            "elements are wider than their pitch: taking the stored half sizes as full ones"
        )
        widths /= 2
    return probe._replace(widths=widths)


def _faults(probe: h5py.Group) -> list[str]:
    radii = _numbers(probe, "ELEMENT_RADIUS_OF_CURVATURE", [])
    faults = []
    if np.any(np.isfinite(radii) & (radii != 0)):
        faults.append("the elements are focused")
    if _ANNULAR in _numbers(probe, "ELEMENT_SHAPE", []):
        faults.append("the elements are rings")
    return faults


def _set_up(
    sequence: h5py.Group, probes: list[h5py.Group], poses: np.ndarray
) -> tuple[Coupling, np.ndarray, Coupling]:
    """Return what lies under the first probe, the way into the part, and any unplaced coupling.

    The direction is in the probe's coordinates. Placements are in the laboratory's frame, so a tilt
    or a height alone shows nothing.
    """
    probe, pose = probes[0], poses[0, 0]
    point, normal = (
        np.nan_to_num(_numbers(probe, f"WEDGE_SURFACE_{name}", [0.0] * 3))
        for name in ("POINT", "NORMAL")
    )
    shear, speed = np.nan_to_num(_numbers(sequence, "WEDGE_VELOCITY", [np.nan])[[0, -1]]).tolist()
    keys: dict[str, Any] = {"wave_speed": speed or None, "shear_speed": (speed and shear) or None}
    stand_off = _numbers(sequence, "USER_PROBE_STANDOFF", [])
    down = np.eye(3)[2]
    if point.any() or normal.any():
        down = (normal if normal.any() else point) / np.linalg.norm(
            normal if normal.any() else point
        )
        places = _vectors(probe, "ELEMENT_POSITION")
        heights = (point - places) @ down
        if np.abs(heights).max() < 1e-6:
            return Coupling(), np.eye(3)[2], Coupling()
        down = down * np.sign(heights.mean())
        heights = np.abs(heights)
        sine = (heights[-1] - heights[0]) / (np.linalg.norm(places[-1] - places[0]) or 1)
        sine = sine if len(places) > 1 else -down[0]
        keys |= {"height": round(heights[0], 9), "angle": round(np.degrees(np.arcsin(sine)), 6)}
        if not speed:
            log.warning("the file gives no speed for its wedge, which is taken to be Rexolite")
            keys["material"] = "rexolite"
        elif speed > FASTEST_LIQUID and not shear and COUPLING not in sequence.attrs:
            log.warning("the file gives no shear speed for its wedge, so half its speed is taken")
            keys["shear_speed"] = speed / 2
    elif np.any(stand_off > 0):
        # That is the height of the array's middle, at no stated tilt. The echo gives both.
        keys["material"] = None if speed else "water"
    elif COUPLING not in sequence.attrs and (
        len(stand_off) or not speed or (shear and not pose[:, 2].any())
    ):
        return Coupling(), down, Coupling() if len(stand_off) else Coupling(**keys)
    if COUPLING in sequence.attrs:
        keys = json.loads(_text(sequence.attrs[COUPLING]))
    if "height" not in keys:
        down = down_from_a_level_scan(poses, _jitter(sequence, probe))
    return Coupling(**keys), down, Coupling()
