"""The numbers in any MATLAB, HDF5, NumPy, text or raw binary file, by their paths."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from scipy.io import loadmat

from dolfinx_fwi.data.capture import MAX_SAMPLES, require_readable_size
from dolfinx_fwi.data.formats import arrays, is_version_4, reported_damage, text
from dolfinx_fwi.data.formats.hdf5 import require_filters
from dolfinx_fwi.runtime.errors import InputError

_DEEPEST = 12


def read_variables(path: Path, only: str | None = None) -> dict[str, np.ndarray]:
    """Return a file's variables by name.

    Dots lead into structs and groups. Cells of one shape are stacked along new first axes.

    A MATLAB array has its axes as MATLAB shows them. Axes of length 1 are dropped. If `only` one
    variable is wanted, others may be left out.
    """
    with reported_damage(path), path.open("rb") as file:
        head = file.read(16)
        if head.startswith((b"\x93NUMPY", b"PK")):
            return dict(_flattened(arrays.load(path, only), ""))
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as tree:
                found = _Hdf5Reader(head.startswith(b"MATLAB")).read(tree, only or "", 0)
                return dict(_flattened(found, ""))
        if not (head.startswith(b"MATLAB") or is_version_4(head)):
            return text.read(path)
        wanted = _matlab_variables(file, [only.partition(".")[0]]) if only else {}
        return wanted or _matlab_variables(file, None)


def _matlab_variables(file: BinaryIO, names: list[str] | None) -> dict[str, np.ndarray]:
    """Return the variables of some names, or all.

    SciPy can skip MATLAB's own objects, but cannot list them.
    """
    file.seek(0)
    with warnings.catch_warnings(action="ignore"):
        stored = loadmat(file, simplify_cells=True, variable_names=names)
    return dict(_flattened({k: v for k, v in stored.items() if not k.startswith("__")}, ""))


def read_binary(path: Path, kind: np.dtype, skip: int) -> np.ndarray:
    """Return all the numbers that follow a header of so many bytes."""
    with reported_damage(path):
        count, spare = divmod(path.stat().st_size - skip, kind.itemsize)
        if spare or count < 1:
            raise InputError(
                f"after {skip} bytes, it holds no whole number of {kind.name} samples. "
                "Correct --dtype or --skip."
            )
        require_readable_size((count,))
        return np.fromfile(path, kind, offset=skip)


class _Hdf5Reader:
    """Counts what it has read, since many arrays may together be too large."""

    def __init__(self, matlab: bool) -> None:
        self._matlab, self._samples = matlab, 0

    def read(self, item: Any, wanted: str, depth: int) -> Any:
        """Return a group as a dictionary, and cells as an array of objects."""
        if depth > _DEEPEST or item is None:
            return None
        if isinstance(item, h5py.Group):
            names = [name for name in item if not name.startswith("#")]
            names = [name for name in names if f"{wanted}.".startswith(f"{name}.")] or names
            return {
                n: self.read(item.get(n), wanted.removeprefix(f"{n}."), depth + 1) for n in names
            }
        if not isinstance(item, h5py.Dataset) or item.shape is None or "MATLAB_empty" in item.attrs:
            return None
        require_readable_size(item.shape)
        require_filters(item)
        self._samples += item.size
        if self._samples > MAX_SAMPLES / 4 and self._samples > item.size:
            raise InputError(
                "its variables are too large to read them all. Name one with --variable."
            )
        if item.attrs.get("MATLAB_class") in (b"char", "char"):
            return None
        values = np.asarray(item[()])
        if h5py.check_ref_dtype(item.dtype):
            cells = np.empty(values.shape, object)
            for index, each in np.ndenumerate(values):
                cells[index] = self.read(item.file[each], "", depth + 1) if each else None
            values = cells
        elif values.dtype.names == ("real", "imag"):
            values = values["real"] + 1j * values["imag"]
        return values.T if self._matlab else values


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
            parts = [cell.get(key) for cell in cells]
            rest = key.removeprefix("cell")
            found = [each for each in parts if each is not None]
            if len(found) == len(parts) and len({each.shape for each in found}) == 1:
                yield name + rest, np.squeeze(np.reshape(found, (*shape, *found[0].shape)))
            else:
                yield from (
                    (f"{name}.{n}{rest}", e) for n, e in enumerate(parts, 1) if e is not None
                )
    elif value is not None and (array := np.asarray(value)).dtype.kind in "fiuc" and array.size:
        yield name, np.squeeze(array)
