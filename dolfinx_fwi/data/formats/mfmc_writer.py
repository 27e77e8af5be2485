"""Writes MFMC 2.0.0."""

from pathlib import Path

import h5py
import numpy as np

from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.formats.mfmc import EXACT_SIZES
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import PathLike, atomic, prepare_file

_ASCII = h5py.string_dtype("ascii")
# Other programs take an element's normal from its axes, so these are never zero.
_SMALLEST_SIZE = 1e-6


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
        sizes = np.zeros((capture.elements, 2)) if capture.widths is None else capture.widths
        halves = np.maximum(np.where(sizes > 0, sizes, sizes[:, :1]), _SMALLEST_SIZE) / 2
        probe[EXACT_SIZES] = sizes
        probe.attrs["CENTRE_FREQUENCY"] = capture.frequency or np.nan
        probe["ELEMENT_POSITION"] = capture.positions
        probe["ELEMENT_MINOR"] = np.outer(halves[:, 0], [1, 0, 0])
        probe["ELEMENT_MAJOR"] = np.outer(halves[:, 1], [0, -1, 0])
        probe["ELEMENT_SHAPE"] = np.ones(capture.elements, dtype=np.int32)
        probe["DEAD_ELEMENT"] = np.isin(np.arange(capture.elements), capture.dead).astype(np.int32)

        sequence = _label(file.create_group("SEQUENCE<1>"), "SEQUENCE")
        sequence.attrs["TIME_STEP"] = capture.time_step
        sequence.attrs["START_TIME"] = capture.start_time
        sequence.attrs["SPECIMEN_VELOCITY"] = [
            c or np.nan for c in (capture.shear_speed, capture.wave_speed)
        ]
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
