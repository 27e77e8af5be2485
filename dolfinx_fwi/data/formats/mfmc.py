"""MFMC 2.0, the HDF5 format for matrix captures."""

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dolfinx_fwi.data.capture import Capture, require_readable_size
from dolfinx_fwi.data.formats.choice import Choice
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import PathLike, atomic, prepare_file
from dolfinx_fwi.runtime.log import log

_ASCII = h5py.string_dtype("ascii")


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

    tx, rx, probe, delays = _pairs(file, sequence)
    positions = np.asarray(probe["ELEMENT_POSITION"], dtype=float)
    unsupported = _coupling(sequence, probe, frame)
    if np.ptp(delays) > 0.01 * _number(sequence, "TIME_STEP"):
        unsupported.append("the laws delay the elements by different times")
    return Capture(
        traces=samples[frame] if samples.ndim == 3 else samples[()],
        tx=tx,
        rx=rx,
        time_step=_number(sequence, "TIME_STEP"),
        start_time=_number(sequence, "START_TIME") - delays[0],
        positions=positions,
        widths=_widths(probe, positions),
        wave_speed=_numbers(sequence, "SPECIMEN_VELOCITY", [np.nan])[-1],
        frequency=_numbers(probe, "CENTRE_FREQUENCY", [np.nan])[0],
        dead=np.flatnonzero(_numbers(probe, "DEAD_ELEMENT", [])),
        gain=sequence["DAC_CURVE"][()] if "DAC_CURVE" in sequence else None,
        unsupported=tuple(unsupported),
    )


def _text(value: Any) -> str:
    value = np.ravel(value)[0] if np.size(value) else ""
    return (value.decode("ascii", "replace") if isinstance(value, bytes) else str(value)).strip()


def _numbers(group: h5py.Group, name: str, default: list[float]) -> np.ndarray:
    stored = group.attrs.get(name, group.get(name, default))
    return np.asarray(stored, dtype=float).ravel()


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


def _pairs(
    file: h5py.File, sequence: h5py.Group
) -> tuple[np.ndarray, np.ndarray, h5py.Group, np.ndarray]:
    """Firing and receiving element of each trace, their probe, and each trace's delay."""
    laws: dict[h5py.Group, tuple[int, float]] = {}
    probes = set()

    def single_element(reference: h5py.Reference) -> tuple[int, float]:
        law = file[reference]
        if law not in laws:
            elements = _numbers(law, "ELEMENT", [])
            active = np.flatnonzero(_numbers(law, "WEIGHTING", [1.0] * len(elements)))
            if len(active) != 1:
                raise InputError(
                    f"not a matrix capture: {law.name} uses {len(active)} elements at once, as "
                    "plane waves and focused beams do. Record a full or half matrix."
                )
            owners = np.ravel(law["PROBE"][()])
            probes.add(file[owners[min(active[0], len(owners) - 1)]])
            delay = _numbers(law, "DELAY", [0.0] * len(elements))[active[0]]
            laws[law] = (int(elements[active[0]]) - 1, delay)
        return laws[law]

    sending, receiving = (
        np.array([single_element(reference) for reference in np.ravel(sequence[name][()])])
        for name in ("TRANSMIT_LAW", "RECEIVE_LAW")
    )
    if len(probes) > 1:
        raise InputError(f"the sequence uses {len(probes)} probes. Export one probe's traces.")
    return sending[:, 0], receiving[:, 0], probes.pop(), sending[:, 1] + receiving[:, 1]


def _widths(probe: h5py.Group, positions: np.ndarray) -> np.ndarray | None:
    if "ELEMENT_MAJOR" not in probe or "ELEMENT_MINOR" not in probe:
        return None
    halves = [np.abs(probe[name][()]) for name in ("ELEMENT_MAJOR", "ELEMENT_MINOR")]
    widths = 2 * np.maximum(*halves)[:, :2]
    gaps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    if len(gaps) and np.median(widths.min(axis=1)) > 1.001 * np.median(gaps):
        log.warning(
            "elements are wider than their pitch: taking the stored half sizes as full ones"
        )
        return widths / 2
    return widths


def _coupling(sequence: h5py.Group, probe: h5py.Group, frame: int) -> list[str]:
    """Whatever shows that the probe does not lie flat and still on the part."""
    faults = []
    if (
        _numbers(probe, "WEDGE_SURFACE_POINT", []).any()
        or _numbers(probe, "WEDGE_SURFACE_NORMAL", [])[:2].any()
    ):
        faults.append("the probe is on a wedge")
    if (
        np.isfinite(radii := _numbers(probe, "ELEMENT_RADIUS_OF_CURVATURE", [])).any()
        and radii.any()
    ):
        faults.append("the elements are focused")
    if "PROBE_PLACEMENT_INDEX" in sequence and "PROBE_POSITION" in sequence:
        placements = (
            np.unique(np.atleast_2d(sequence["PROBE_PLACEMENT_INDEX"])[frame]).astype(int) - 1
        )
        places = sequence["PROBE_POSITION"][()][placements]
        if np.ptp(places, axis=0).any():
            faults.append("the probe moves within the frame")
        axes = np.array([sequence[f"PROBE_{a}_DIRECTION"][()][placements] for a in "XY"])
        tilted = np.abs(axes[..., 2]) > 1e-3 * np.linalg.norm(axes, axis=-1)
        lifted = places[..., 2].any() and "WEDGE_VELOCITY" in sequence.attrs
        if not faults and (tilted.any() or lifted):
            faults.append("the probe is tilted or off the surface, on a wedge or in immersion")
    return faults


def write_mfmc(capture: Capture, path: PathLike, overwrite: bool = False) -> None:
    """Write a capture as MFMC 2.0.0, atomically, from the calling rank."""
    if capture.positions is None:
        raise InputError("MFMC needs element positions. Give the capture positions or a pitch.")
    if capture.unsupported:
        raise InputError(f"{capture.source} cannot be written whole: {capture.unsupported[0]}.")
    prepare_file(Path(path), overwrite)
    with atomic(Path(path)) as draft, draft.open("w+b") as raw, h5py.File(raw, "w") as file:
        _label(file, "MFMC")
        file.attrs.create("VERSION", "2.0.0", dtype=_ASCII)
        probe = _label(file.create_group("PROBE<1>"), "PROBE")
        halves = np.zeros((capture.elements, 2)) if capture.widths is None else capture.widths / 2
        probe.attrs["CENTRE_FREQUENCY"] = capture.frequency or np.nan
        probe["ELEMENT_POSITION"] = capture.positions
        probe["ELEMENT_MINOR"] = np.outer(halves[:, 0], [1, 0, 0])
        probe["ELEMENT_MAJOR"] = np.outer(halves[:, 1], [0, -1, 0])
        probe["ELEMENT_SHAPE"] = np.ones(capture.elements, dtype=np.int32)
        probe["DEAD_ELEMENT"] = np.isin(np.arange(capture.elements), capture.dead).astype(np.int32)

        sequence = _label(file.create_group("SEQUENCE<1>"), "SEQUENCE")
        sequence.attrs["TIME_STEP"] = capture.time_step
        sequence.attrs["START_TIME"] = capture.start_time
        sequence.attrs["SPECIMEN_VELOCITY"] = [np.nan, capture.wave_speed or np.nan]
        if capture.gain is not None:
            sequence["DAC_CURVE"] = capture.gain
        laws = []
        for number in range(1, capture.elements + 1):
            law = _label(sequence.create_group(f"LAW<{number}>"), "LAW")
            law["ELEMENT"] = np.array([number], dtype=np.int32)
            law.create_dataset("PROBE", data=[probe.ref], dtype=h5py.ref_dtype)
            laws.append(law.ref)
        references = {
            "PROBE_LIST": [probe.ref],
            "TRANSMIT_LAW": [laws[element] for element in capture.tx],
            "RECEIVE_LAW": [laws[element] for element in capture.rx],
        }
        for name, targets in references.items():
            sequence.create_dataset(name, data=targets, dtype=h5py.ref_dtype)
        growing = {
            "MFMC_DATA": capture.traces,
            "PROBE_PLACEMENT_INDEX": np.ones(len(capture.tx), dtype=np.int32),
            "PROBE_POSITION": np.zeros((1, 3)),
            "PROBE_X_DIRECTION": np.eye(3)[:1],
            "PROBE_Y_DIRECTION": np.eye(3)[1:2],
        }
        for name, frame in growing.items():
            sequence.create_dataset(name, data=frame[None], maxshape=(None, *frame.shape))


def _label(group: h5py.Group, kind: str) -> h5py.Group:
    group.attrs.create("TYPE", kind, dtype=_ASCII)
    return group
