"""The numbers in any MATLAB, HDF5 or NumPy file, by their paths."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat

from dolfinx_fwi.data.capture import require_readable_size
from dolfinx_fwi.data.formats import arrays, reported_damage
from dolfinx_fwi.runtime.errors import InputError

_DEEPEST = 12


def read_variables(path: Path) -> dict[str, np.ndarray]:
    """Dots lead into structs and groups. Cells of one shape are stacked along a new first axis.

    A MATLAB array has its axes as MATLAB shows them. Axes of length 1 are dropped.
    """
    with reported_damage(path), path.open("rb") as file:
        head = file.read(16)
        if head.startswith((b"\x93NUMPY", b"PK")):
            return dict(_flattened(arrays.load(path), ""))
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as tree:
                return dict(_flattened(_from_hdf5(tree, head.startswith(b"MATLAB"), 0), ""))
        if not head.startswith(b"MATLAB"):
            raise InputError("not a .mat, HDF5, .npz or .npy file. Save the samples as one.")
        with warnings.catch_warnings(action="ignore"):
            stored = loadmat(file, simplify_cells=True)
        return dict(_flattened({k: v for k, v in stored.items() if not k.startswith("__")}, ""))


def _from_hdf5(item: Any, matlab: bool, depth: int) -> Any:
    if depth > _DEEPEST or item is None:
        return None
    if isinstance(item, h5py.Group):
        names = (name for name in item if not name.startswith("#"))
        return {name: _from_hdf5(item.get(name), matlab, depth + 1) for name in names}
    if not isinstance(item, h5py.Dataset) or item.shape is None or "MATLAB_empty" in item.attrs:
        return None
    require_readable_size(item.shape)
    if item.attrs.get("MATLAB_class") in (b"char", "char"):
        return None
    values = np.asarray(item[()])
    if h5py.check_ref_dtype(item.dtype):
        return [_from_hdf5(item.file[each], matlab, depth + 1) for each in values.ravel() if each]
    if values.dtype.names == ("real", "imag"):
        values = values["real"] + 1j * values["imag"]
    return values.T if matlab else values


def _flattened(value: Any, name: str) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        shape = np.squeeze(value).shape if isinstance(value, np.ndarray) else (len(value),)
        cells = [
            dict(_flattened(e, "cell")) for e in (value if isinstance(value, list) else value.flat)
        ]
        for key in dict.fromkeys(key for cell in cells for key in cell):
            parts, rest = [cell.get(key) for cell in cells], key.removeprefix("cell")
            found = [each for each in parts if each is not None]
            if len(found) == len(parts) and len({each.shape for each in found}) == 1:
                yield name + rest, np.squeeze(np.reshape(found, (*shape, *found[0].shape)))
            else:
                yield from (
                    (f"{name}.{n}{rest}", e) for n, e in enumerate(parts, 1) if e is not None
                )
    elif value is not None and (array := np.asarray(value)).dtype.kind in "fiuc" and array.size:
        yield name, np.squeeze(array)
