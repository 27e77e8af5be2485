"""Matrix captures in Evident's .nde format, version 4, as its specification describes them."""

import json
from dataclasses import replace
from typing import Any, NamedTuple

import h5py
import numpy as np

from dolfinx_fwi.case.firing import Laws
from dolfinx_fwi.case.materials import FASTEST_LIQUID
from dolfinx_fwi.case.media import Coupling
from dolfinx_fwi.data.capture import Capture, require_readable_size
from dolfinx_fwi.data.formats.choice import Choice, frame_notes
from dolfinx_fwi.data.formats.hdf5 import require_filters
from dolfinx_fwi.data.formats.nde_encoder import Encoder
from dolfinx_fwi.data.formats.nde_part import Part, speeds_of
from dolfinx_fwi.data.formats.scan import side_by_side
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log

type _Json = dict[str, Any]


class _Group(NamedTuple):
    """A file's setup, and of one of its groups the matrix capture, the samples and the probe."""

    setup: _Json
    process: _Json
    dataset: _Json
    probe: _Json

    @property
    def wedge(self) -> _Json:
        link = self.probe.get("wedgeAssociation")
        return _by_id(self.setup["wedges"], link["wedgeId"]) if link else {}

    @property
    def encoder(self) -> Encoder:
        mappings = self.setup.get("dataMappings") or [{}]
        own = [each for each in mappings if each.get("id") == self.process["dataMappingId"]]
        return Encoder(
            axes=self.dataset["dimensions"][:-1],
            grid=(own or mappings)[0].get("discreteGrid", {}),
            pose=self.wedge.get("positioning", {}),
            is_reversed=self.probe.get("wedgeAssociation", {}).get("orientation") == "Reverse",
        )


def _setup(file: h5py.File) -> _Json:
    if "Public/Setup" not in file:
        raise InputError(
            "an .nde file of version 3, which holds scans rather than a matrix capture. "
            "Record raw FMC and save it as version 4."
        )
    return dict(json.loads(file["Public/Setup"][()]))


def filled(file: h5py.File) -> list[bool]:
    """Return whether each group holds a matrix capture."""
    if not any(found := [bool(_matrix_capture(each)) for each in _setup(file).get("groups", [])]):
        raise InputError(
            "not a matrix capture: this .nde file holds beamformed scans or images. "
            "Record with raw FMC storage switched on."
        )
    return found


def _group(file: h5py.File, number: int) -> _Group:
    setup = _setup(file)
    process, dataset = _matrix_capture(setup["groups"][number]) or ({}, {})
    ids = {
        end["probeId"] for beam in process["beams"] for end in beam["pulsers"] + beam["receivers"]
    }
    if len(ids) > 1:
        raise InputError(f"the capture uses {len(ids)} probes. Export one probe's traces.")
    return _Group(setup, process, dataset, _by_id(setup["probes"], ids.pop()))


def frame_count(file: h5py.File, choice: Choice) -> int:
    """Return how many probe positions a group has."""
    group = _group(file, choice.sequence_index(filled(file)))
    return int(np.prod(file[group.dataset["path"]].shape[:-1], dtype=float))


def facing(file: h5py.File, choice: Choice) -> int:
    """Return 1 if the elements' numbers rise along V, -1 if against it, and else 0."""
    return round(_group(file, choice.sequence_index(filled(file))).encoder.array_axis[1])


def places(file: h5py.File, choice: Choice) -> np.ndarray:
    """Return each frame's place along the array and across it."""
    group = _group(file, choice.sequence_index(filled(file)))
    shape = file[group.dataset["path"]].shape
    group.encoder.require_places(shape)
    return group.encoder.places(shape)


def read(file: h5py.File, choice: Choice) -> Capture:
    """Read one probe position of one group, or several that lie along the array."""
    group = _group(file, number := choice.sequence_index(found := filled(file)))
    stored, encoder = file[group.dataset["path"]], group.encoder
    all_places = encoder.places(stored.shape)
    frames = choice.frame_indices(len(all_places))
    require_readable_size((len(frames), stored.shape[-1]))
    require_filters(stored)
    if len(frames) > 1:
        encoder.require_places(stored.shape)
    along, across = all_places[list(frames)].T
    if np.ptp(across) > 1e-4:
        raise InputError(
            f"its {len(frames)} frames lie across the array. Choose one with --frame or "
            "data.frame; `inspect` takes them all."
        )
    capture = side_by_side([_frame(stored, group, each) for each in frames], along - along[0])
    notes = frame_notes(frames, len(all_places), number, len(found)) | _notes(file, group)
    if len(all_places) > 1 and len(frames) == 1 and not encoder.fault(stored.shape):
        notes["Place"] = (
            f"{1e3 * along[0]:.1f} mm along the array, {1e3 * across[0]:.1f} mm across it"
        )
    part = Part(group.setup, encoder)
    mount = _mount(group)[1]
    if mount.get("secondaryOffset"):
        log.warning("the wedge's secondaryOffset is not used, so `across` is off by that much")
    speed, shear = speeds_of(part.geometry)
    first = along[0] * encoder.way + mount.get("primaryOffset", 0.0)
    return replace(
        capture,
        wave_speed=speed,
        shear_speed=shear,
        thickness=part.geometry.get("thickness"),
        specimen=part.keys(first, capture),
        notes=notes | capture.notes,
        unsupported=(*capture.unsupported, *part.faults),
    )


def _frame(stored: h5py.Dataset, group: _Group, frame: int) -> Capture:
    _, process, dataset, probe = group
    beams = process["beams"]
    has_laws = any(len(beam["pulsers"]) != 1 for beam in beams)
    pairs = [({} if has_laws else b["pulsers"][0], each) for b in beams for each in b["receivers"]]
    array = probe["phasedArrayLinear"]
    axes = [array["primaryAxis"], array["secondaryAxis"]]
    sizes = np.array([axis["elementLength"] for axis in axes])
    pitches = sizes + [axis.get("elementGap", 0.0) for axis in axes]
    in_a_row = axes[0].get("elementQuantity") or len(array["elements"])
    indices = [
        (element.get("primaryIndex", n % in_a_row), element.get("secondaryIndex", n // in_a_row))
        for n, element in enumerate(array["elements"])
    ]

    # A wedge's height is that of the first element in the row, wherever the list has it.
    order = np.lexsort(np.transpose(indices))
    elements = [array["elements"][n] for n in order]
    indices = [indices[n] for n in order]
    number = {element["id"]: n for n, element in enumerate(elements)}

    step = dataset["dimensions"][-1].get("resolution") or 1 / process["digitizingFrequency"]
    row, rectified = _samples(stored, dataset, frame)
    traces, start = _split(row, pairs, step)
    coupling, faults = _coupling(group, pitches[0] * (in_a_row - 1))
    delays, weights = np.zeros((2, len(beams), len(number)))
    for n, pulser in ((n, each) for n, beam in enumerate(beams) for each in beam["pulsers"]):
        place = n, number[pulser["elementId"]]
        delays[place], weights[place] = pulser.get("delay", 0.0), 1
    fired = len(number) + np.arange(len(beams)) if has_laws else weights.argmax(axis=1)
    return Capture(
        traces=traces,
        tx=np.repeat(fired, [len(beam["receivers"]) for beam in beams]),
        rx=np.array([number[receiver["elementId"]] for _, receiver in pairs]),
        time_step=step,
        start_time=start,
        positions=np.array(indices) * pitches,
        widths=np.tile(sizes, (len(indices), 1)),
        frequency=array.get("centralFrequency"),
        dead=np.flatnonzero([not e.get("enabled", e.get("enable", True)) for e in elements]),
        laws=Laws(delays, weights) if has_laws else None,
        coupling=coupling,
        unsupported=(*["the samples are rectified"] * rectified, *faults),
    )


def _by_id(items: list[_Json], wanted: int) -> _Json:
    return {item["id"]: item for item in items}[wanted]


def _matrix_capture(group: _Json) -> tuple[_Json, _Json] | None:
    processes = [
        p["ultrasonicMatrixCapture"] | {"dataMappingId": p.get("dataMappingId")}
        for p in group.get("processes", [])
        if "ultrasonicMatrixCapture" in p
    ]
    datasets = [
        dataset
        for dataset in group.get("datasets", [])
        if dataset.get("dataClass") == "AScanAmplitude"
        and dataset["dimensions"][-1]["axis"].lower() == "stackedascan"
    ]
    if not (processes and datasets):
        return None
    usual = (
        f"/Public/Groups/{group.get('id', 0)}/Datasets/{datasets[0].get('id', 0)}-AScanAmplitude"
    )
    return processes[0], {"path": usual} | datasets[0]


def _samples(stored: h5py.Dataset, dataset: _Json, frame: int) -> tuple[np.ndarray, bool]:
    """Return one position's samples in the file's unit, and whether they cannot be negative."""
    row = stored[np.unravel_index(frame, stored.shape[:-1])].astype(np.float32)
    scale = dataset["dataValue"]
    slope = (scale["unitMax"] - scale["unitMin"]) / (scale["max"] - scale["min"])
    return row * slope + (scale["unitMin"] - scale["min"] * slope), scale["unitMin"] >= 0


def _split(
    row: np.ndarray, pairs: list[tuple[_Json, _Json]], step: float
) -> tuple[np.ndarray, float]:
    """Cut a row into traces, over the time range that they all cover."""
    # The stated lengths can all be one sample short; the row's own length settles it.
    even = len(row) // len(pairs) * step
    lengths = np.rint([r.get("ascanLength", even) / step for _, r in pairs]).astype(int)
    surplus, remainder = divmod(len(row) - lengths.sum(), len(pairs))
    if remainder or abs(surplus) > 1:
        raise InputError(
            f"a position holds {len(row)} samples, but the setup lists {lengths.sum()}. "
            "Export the capture again."
        )
    lengths += surplus
    starts = np.array([r.get("ascanStart", 0.0) - p.get("delay", 0.0) for p, r in pairs])
    skips = (starts.max() - starts) / step
    common = int((lengths - np.rint(skips)).min())
    if common < 1 or not np.allclose(skips, np.rint(skips), atol=0.02):
        raise InputError("the traces share no common sample times. Record with one A-scan start.")
    first = np.cumsum(lengths) - lengths + np.rint(skips).astype(int)
    return np.array([row[begin : begin + common] for begin in first]), float(starts.max())


def _mount(group: _Group) -> tuple[_Json, _Json]:
    """Return the wedge's body, and the place on it that bears the probe."""
    body = group.wedge.get("angleBeamWedge") or group.wedge.get("fluidColumn", {})
    mounts = body.get("mountingLocations")
    link = group.probe.get("wedgeAssociation", {})
    return body, _by_id(mounts, link.get("mountingLocationId", 0)) if mounts else {}


def _coupling(group: _Group, length: float) -> tuple[Coupling, list[str]]:
    """Return what lies under the probe, and what the model lacks of it.

    Contact is a wedge of no size.
    """
    wedge, (body, mount) = group.wedge, _mount(group)
    faults = [f"the wedge has a {n} angle" for n in ("roof", "squint") if mount.get(f"{n}Angle")]
    angle = mount.get("wedgeAngle", 0.0)
    height = mount.get("tertiaryOffset") or body.get("nominalHeight")
    if not (angle or height):
        return Coupling(), faults
    if group.encoder.is_reversed:
        angle, height = -angle, height and height + length * np.sin(np.radians(angle))
    speed = body.get("longitudinalVelocity") or None
    # A box of water is stored as a wedge too.
    is_solid = "angleBeamWedge" in wedge and (speed or np.inf) > FASTEST_LIQUID
    material, shear = ("rexolite", speed and speed / 2) if is_solid else ("water", None)
    keys = {"wave_speed": speed, "shear_speed": shear, "angle": angle, "height": height or None}
    return Coupling(material=material, **keys), faults


def _notes(file: h5py.File, group: _Group) -> dict[str, str]:
    """Return what the file says of when it was recorded, and with what."""
    about = json.loads(file["Properties"][()]).get("file", {}) if "Properties" in file else {}
    owners = {
        "Instrument": next(iter(group.setup.get("acquisitionUnits", [])), {}),
        "Probe's label": group.probe,
        "Wedge's label": group.wedge,
    }
    notes = {
        title: ", ".join(str(owner[key]) for key in ("model", "serialNumber") if owner.get(key))
        for title, owner in owners.items()
    }
    notes |= {"Recorded on": str(about.get("creationDate", ""))}
    return {title: text for title, text in notes.items() if text not in ("", "none")}
