"""Matrix captures in Evident's .nde format, version 4, as its specification describes them."""

import json
from typing import Any

import h5py
import numpy as np

from dolfinx_fwi.case.firing import Laws
from dolfinx_fwi.case.media import Coupling
from dolfinx_fwi.data.capture import Capture, require_readable_size
from dolfinx_fwi.data.formats.choice import Choice
from dolfinx_fwi.runtime.errors import InputError

type _Json = dict[str, Any]


def read(file: h5py.File, choice: Choice) -> Capture:
    """Read one probe position of one group."""
    if "Public/Setup" not in file:
        raise InputError(
            "an .nde file of version 3, which holds scans rather than a matrix capture. "
            "Record raw FMC and save it as version 4."
        )
    setup = json.loads(file["Public/Setup"][()])
    found = [_matrix_capture(group) for group in setup.get("groups", [])]
    if not any(found):
        raise InputError(
            "not a matrix capture: this .nde file holds beamformed scans or images. "
            "Record with raw FMC storage switched on."
        )
    process, dataset = found[choice.sequence_index([bool(each) for each in found])] or ({}, {})
    beams = process["beams"]
    has_laws = any(len(beam["pulsers"]) != 1 for beam in beams)
    pairs = [({} if has_laws else b["pulsers"][0], each) for b in beams for each in b["receivers"]]
    probe_ids = {end["probeId"] for beam in beams for end in beam["pulsers"] + beam["receivers"]}
    if len(probe_ids) > 1:
        raise InputError(f"the capture uses {len(probe_ids)} probes. Export one probe's traces.")
    probe = _by_id(setup["probes"], probe_ids.pop())
    array = probe["phasedArrayLinear"]
    number = {element["id"]: n for n, element in enumerate(array["elements"])}
    axes = [array["primaryAxis"], array["secondaryAxis"]]
    sizes = np.array([axis["elementLength"] for axis in axes])
    pitches = sizes + [axis.get("elementGap", 0.0) for axis in axes]
    in_a_row = axes[0].get("elementQuantity") or len(number)
    indices = [
        (element.get("primaryIndex", n % in_a_row), element.get("secondaryIndex", n // in_a_row))
        for n, element in enumerate(array["elements"])
    ]

    step = dataset["dimensions"][-1].get("resolution") or 1 / process["digitizingFrequency"]
    row, rectified = _samples(file, dataset, choice)
    traces, start = _split(row, pairs, step)
    unsupported = ["the samples are rectified"] * rectified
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
        wave_speed=_speed(setup, "longitudinalWave"),
        shear_speed=_speed(setup, "transversalVerticalWave"),
        frequency=array.get("centralFrequency"),
        dead=np.flatnonzero([not e.get("enabled", True) for e in array["elements"]]),
        laws=Laws(delays, weights) if has_laws else None,
        coupling=_coupling(setup, probe, pitches[0] * (in_a_row - 1)),
        unsupported=tuple(unsupported),
    )


def _by_id(items: list[_Json], wanted: int) -> _Json:
    return {item["id"]: item for item in items}[wanted]


def _matrix_capture(group: _Json) -> tuple[_Json, _Json] | None:
    processes = [
        p["ultrasonicMatrixCapture"]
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


def _samples(file: h5py.File, dataset: _Json, choice: Choice) -> tuple[np.ndarray, bool]:
    """One position's samples in the file's unit, and whether their range has no negative side."""
    stored = file[dataset["path"]]
    require_readable_size(stored.shape[-1:])
    frame = choice.frame_index(int(np.prod(stored.shape[:-1])))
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


def _coupling(setup: _Json, probe: _Json, length: float) -> Coupling:
    """Contact is written as a wedge with no angle and no height."""
    link = probe.get("wedgeAssociation")
    if link is None:
        return Coupling()
    wedge = _by_id(setup["wedges"], link["wedgeId"])
    body = wedge.get("angleBeamWedge") or wedge.get("fluidColumn", {})
    mounts = body.get("mountingLocations")
    mount = _by_id(mounts, link.get("mountingLocationId", 0)) if mounts else {}
    angle, height = (
        mount.get("wedgeAngle", 0.0),
        mount.get("tertiaryOffset") or body.get("nominalHeight"),
    )
    if not (angle or height):
        return Coupling()
    if link.get("orientation") == "Reverse":
        angle, height = -angle, height and height + length * np.sin(np.radians(angle))
    material = "rexolite" if "angleBeamWedge" in wedge else "water"
    speed = body.get("longitudinalVelocity") or None
    shear = speed / 2 if speed and material == "rexolite" else None
    return Coupling(
        material=material, wave_speed=speed, shear_speed=shear, angle=angle, height=height or None
    )


def _speed(setup: _Json, wave: str) -> float | None:
    for specimen in setup.get("specimens", []):
        for geometry in specimen.values():
            if isinstance(geometry, dict) and "material" in geometry:
                speed = geometry["material"].get(wave, {}).get("nominalVelocity")
                return None if speed is None else float(speed)
    return None
