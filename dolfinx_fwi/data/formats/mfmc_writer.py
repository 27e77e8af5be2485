"""Writes MFMC 2.0.0."""

import io
import json
from pathlib import Path

import h5py
import numpy as np

from dolfinx_fwi.case.media import Coupling
from dolfinx_fwi.case.sections import Specimen
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.formats.mfmc import (
    COUPLING,
    EXACT_SIZES,
    POLARISATION,
    PROBE_NOTES,
    SEQUENCE_NOTES,
    SPECIMEN,
    THICKNESS,
)
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import PathLike, prepare_file, write_bytes

_ASCII = h5py.string_dtype("ascii")
# Other programs take an element's normal from its axes, so these are never zero.
_SMALLEST_SIZE = 1e-6


def write_mfmc(capture: Capture, path: PathLike, overwrite: bool = False) -> None:
    """Write a capture as MFMC 2.0.0, atomically, from the calling rank."""
    content = as_mfmc(capture)
    prepare_file(Path(path), overwrite)
    write_bytes(Path(path), content)


def as_mfmc(capture: Capture) -> memoryview:
    """Return the file's content. HDF5 does not survive a write that fails, so it makes none."""
    if capture.positions is None:
        raise InputError("MFMC needs element positions. Give the capture positions or a pitch.")
    if capture.unsupported:
        raise InputError(f"{capture.source} cannot be written whole: {capture.unsupported[0]}.")
    with h5py.File(image := io.BytesIO(), "w") as file:
        _label(file, "MFMC")
        file.attrs.create("VERSION", "2.0.0", dtype=_ASCII)
        sequence = _label(file.create_group("SEQUENCE<1>"), "SEQUENCE")
        sequence.attrs["TIME_STEP"] = capture.time_step
        sequence.attrs["START_TIME"] = capture.start_time
        speeds = capture.shear_speed, capture.wave_speed
        if capture.polarisation == "horizontal":
            speeds = capture.wave_speed, None
        sequence.attrs["SPECIMEN_VELOCITY"] = np.array(speeds, float)
        if capture.thickness:
            sequence.attrs[THICKNESS] = capture.thickness
        if capture.specimen:
            stated = Specimen(**capture.specimen).model_dump_json(exclude_unset=True)
            sequence.attrs.create(SPECIMEN, stated, dtype=_ASCII)
        _write_notes(capture, sequence, SEQUENCE_NOTES)
        if capture.gain is not None:
            sequence["DAC_CURVE"] = capture.gain
        for coupling in (capture.unplaced_coupling, capture.coupling):
            if coupling.is_given:
                sequence.attrs["WEDGE_VELOCITY"] = np.array(coupling.stated[:0:-1], float)
        if capture.coupling.is_given:
            sequence.attrs.create(COUPLING, json.dumps(capture.coupling.given), dtype=_ASCII)
        _write_array(capture, capture.positions, file, sequence)
    return image.getbuffer()


def _write_notes(capture: Capture, group: h5py.Group, entries: dict[str, tuple[str, ...]]) -> None:
    for title in entries.keys() & capture.notes.keys():
        text = capture.notes[title].encode("ascii", "backslashreplace").replace(b"\0", b"")
        group.attrs.create(entries[title][0], text, dtype=_ASCII)


def _write_array(
    capture: Capture, positions: np.ndarray, file: h5py.File, sequence: h5py.Group
) -> None:
    """As one probe at several placements if it can be, and else as several probes."""
    groups = np.zeros(capture.elements, int) if capture.probes is None else capture.probes
    members = [np.flatnonzero(groups == number) for number in range(groups.max() + 1)]
    delays = np.zeros((capture.elements,) * 2)
    weights = np.eye(capture.elements)
    if capture.laws is not None:
        delays = np.vstack([delays, capture.laws.delays])
        weights = np.vstack([weights, capture.laws.weights])
    shapes = [(positions[own] - positions[own[0]]).round(9).tolist() for own in members]
    apart = weights[capture.tx] * (groups != groups[capture.rx, None]) if len(members) > 1 else 0
    is_scan = len(members) > 1 and not np.any(apart) and all(each == shapes[0] for each in shapes)

    probes = list[h5py.Group]()
    poses = []
    numbers = np.zeros(capture.elements, np.int32)
    for own in members:
        numbers[own] = np.arange(len(own)) + 1
        local, pose = _mounted(capture.coupling, positions[own], len(members) > 1)
        poses.append(pose)
        if not (is_scan and probes):
            probes.append(_write_probe(capture, own, local, file, len(probes) + 1))
    owners = np.zeros_like(groups) if is_scan else groups
    laws = _write_laws(sequence, [probes[n] for n in owners], numbers, delays, weights)
    frames = np.arange(len(capture.tx))[None]
    if is_scan and np.ptp(np.array(poses)[:, 0, 1]):
        frames = _frames_of(capture, groups, np.array([id(law) for law in laws]))
    references = {
        "PROBE_LIST": [probe.ref for probe in probes],
        "TRANSMIT_LAW": [laws[port] for port in capture.tx[frames[0]]],
        "RECEIVE_LAW": [laws[element] for element in capture.rx[frames[0]]],
    }
    for name, targets in references.items():
        sequence.create_dataset(name, data=targets, dtype=h5py.ref_dtype)
    placed = np.array(poses)[:, None] if is_scan else np.array(poses)[None]
    growing = {
        "MFMC_DATA": capture.traces[frames],
        "PROBE_PLACEMENT_INDEX": (groups[capture.rx][frames] * is_scan + 1).astype(np.int32),
        "PROBE_POSITION": placed[:, :, 0],
        "PROBE_X_DIRECTION": placed[:, :, 1],
        "PROBE_Y_DIRECTION": placed[:, :, 2],
    }
    for name, values in growing.items():
        sequence.create_dataset(name, data=values, maxshape=(None, *values.shape[1:]))


def _write_laws(
    sequence: h5py.Group,
    probes: list[h5py.Group],
    numbers: np.ndarray,
    delays: np.ndarray,
    weights: np.ndarray,
) -> list[h5py.Reference]:
    """Return each port's law, from each element's probe and number. Equal laws are shared."""
    written: dict[tuple[object, ...], h5py.Reference] = {}
    references = []
    for port, row in enumerate(weights):
        active = np.flatnonzero(row)
        owners = [probes[element] for element in active]
        parts = {
            "ELEMENT": numbers[active],
            "DELAY": delays[port, active],
            "WEIGHTING": row[active],
        }
        key = *(probe.name for probe in owners), *map(np.ndarray.tobytes, parts.values())
        if key not in written:
            law = _label(sequence.create_group(f"LAW<{len(written) + 1}>"), "LAW")
            law.create_dataset("PROBE", data=[probe.ref for probe in owners], dtype=h5py.ref_dtype)
            law.update(parts if port >= len(numbers) else {"ELEMENT": parts["ELEMENT"]})
            written[key] = law.ref
        references.append(written[key])
    return references


def _frames_of(capture: Capture, groups: np.ndarray, laws: np.ndarray) -> np.ndarray:
    """Return each frame's A-scans. Placements that all have the same `laws` get a frame each."""
    own = [np.flatnonzero(groups[capture.rx] == number) for number in range(groups.max() + 1)]
    used = [laws[[capture.tx[rows], capture.rx[rows]]] for rows in own]
    are_alike = all(np.array_equal(each, used[0]) for each in used)
    return np.array(own) if are_alike else np.arange(len(capture.tx))[None]


def _mounted(
    coupling: Coupling, places: np.ndarray, shifted: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return a probe's elements in its own coordinates, and its origin and axes over z = 0."""
    if not (shifted or coupling.height):
        return places, np.eye(3, k=-1)
    middle = places.mean(axis=0)
    tilt = np.radians(coupling.angle or 0) * bool(coupling.height)
    way = -1 if coupling.height and places[-1, 0] < places[0, 0] else 1
    local = (places - middle) * [way, way, 1]
    height = (coupling.height or 0) - local[0, 0] * np.sin(tilt)
    return local, np.array(
        [middle - [0, 0, height], [way * np.cos(tilt), 0, -np.sin(tilt)], [0, way, 0]]
    )


def _write_probe(
    capture: Capture, own: np.ndarray, places: np.ndarray, file: h5py.File, number: int
) -> h5py.Group:
    probe, coupling = _label(file.create_group(f"PROBE<{number}>"), "PROBE"), capture.coupling
    sizes = np.zeros((len(own), 2)) if capture.widths is None else capture.widths[own]
    halves = np.maximum(np.where(sizes > 0, sizes, sizes[:, :1]), _SMALLEST_SIZE) / 2
    probe[EXACT_SIZES] = sizes
    _write_notes(capture, probe, PROBE_NOTES)
    probe.attrs["CENTRE_FREQUENCY"] = capture.frequency or np.nan
    probe.attrs.create(POLARISATION, capture.polarisation, dtype=_ASCII)
    probe["ELEMENT_POSITION"] = places
    probe["ELEMENT_MINOR"] = np.outer(halves[:, 0], [1, 0, 0])
    probe["ELEMENT_MAJOR"] = np.outer(halves[:, 1], [0, -1, 0])
    probe["ELEMENT_SHAPE"] = np.ones(len(own), dtype=np.int32)
    probe["DEAD_ELEMENT"] = np.isin(own, capture.dead).astype(np.int32)
    if coupling.height:
        tilt = np.radians(coupling.angle or 0)
        probe.attrs["WEDGE_SURFACE_NORMAL"] = down = np.array([-np.sin(tilt), 0, np.cos(tilt)])
        probe.attrs["WEDGE_SURFACE_POINT"] = places[0] + coupling.height * down
    return probe


def _label(group: h5py.Group, kind: str) -> h5py.Group:
    group.attrs.create("TYPE", kind, dtype=_ASCII)
    return group
