"""Plain arrays: a .npy full matrix, or a .npz whose names are the arguments of `Capture`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dolfinx_fwi.case.table import nearest
from dolfinx_fwi.data.capture import MAX_SAMPLES, Capture, require_readable_size
from dolfinx_fwi.data.formats.choice import Choice, UnknownLayout
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log

_SCALARS = ("time_step", "start_time", "wave_speed", "shear_speed", "frequency")
_ARRAYS = ("positions", "widths", "dead", "gain")
_NAMES = ("traces", "tx", "rx", "pitch", *_SCALARS, *_ARRAYS)


def read(path: Path, choice: Choice, time_step: float | None) -> Capture:
    """Read either kind of file. Pickled objects are refused."""
    choice.sequence_index([True])
    stored = load(path)
    if "traces" not in stored:
        raise UnknownLayout(f"no array is named 'traces'; there are {sorted(stored)}.")
    for name in stored.keys() - set(_NAMES):
        raise InputError(f"unknown array {name!r}. {nearest(name, _NAMES)}")
    traces, listed = stored["traces"], "tx" in stored or "rx" in stored
    if not listed and (traces.ndim not in (3, 4) or traces.shape[-3] != traces.shape[-2]):
        raise UnknownLayout(f"{traces.shape} is no full matrix, (elements, elements, samples).")
    frames = traces if traces.ndim == (3 if listed else 4) else traces[None]
    require_readable_size(frames.shape[1:])
    traces = np.array(frames[choice.frame_index(len(frames))])

    fields = {name: stored[name].item() for name in _SCALARS if name in stored}
    fields |= {name: stored[name] for name in _ARRAYS if name in stored}
    if fields.setdefault("time_step", time_step) is None:
        raise InputError("the time step is not stored. Set time.sample_step in the case.")
    if listed:
        capture = Capture(traces=traces, tx=stored["tx"], rx=stored["rx"], **fields)
    else:
        capture = replace(Capture.from_matrix(traces, fields["time_step"]), **fields)
    if capture.positions is None and 0 not in (*capture.tx, *capture.rx, *capture.dead):
        log.warning(
            "%s: element 0 never fires or receives. If tx and rx count from 1, subtract 1: "
            "otherwise the array is placed half a pitch off.",
            path,
        )
    if "pitch" in stored and capture.positions is None:
        return replace(capture, positions=stored["pitch"].item() * np.arange(capture.elements))
    return capture


def load(path: Path, only: str | None = None) -> dict[str, np.ndarray]:
    """Return a file's arrays by name, or `only` one if it has that. A .npy holds "traces"."""
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"traces": loaded}
        with loaded:
            names = [only] if only and only in loaded.files else loaded.files
            members = (e for e in loaded.zip.infolist() if e.filename.removesuffix(".npy") in names)
            if sum(member.file_size for member in members) > 8 * MAX_SAMPLES:
                raise InputError(f"over the limit of {MAX_SAMPLES:,} samples. Save one frame.")
            return {name: loaded[name] for name in names}
    except ValueError as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise InputError(
                "it holds pickled objects, which are never loaded. Save numbers."
            ) from None
        raise
