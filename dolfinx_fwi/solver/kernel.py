"""Python's side of kernel.c: loading it, and filling its structs."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI

from dolfinx_fwi.runtime.native import compiled_library, shared_library
from dolfinx_fwi.solver.stencil import Stencil

_HERE = Path(__file__).parent
_ALIGNMENT = 64
ENTRY = np.dtype([("column", np.int32), ("weight", np.float32)])
_DTYPES: dict[str, Any] = {
    "int": np.int32,
    "float": np.float32,
    "double": np.float64,
    "entry": ENTRY,
}

ffi = FFI()
ffi.cdef((_HERE / "kernel.h").read_text(encoding="utf-8"))


@cache
def load_kernel(lanes: int, vectors: int) -> Any:
    """Return the kernel for blocks of `vectors` vectors of `lanes` shots."""
    return ffi.dlopen(shared_library(_HERE / "kernel.c", LANES=lanes, VECTORS=vectors))


@cache
def load_tile_loop(stencil: Stencil, lanes: int, vectors: int) -> Any:
    """Return the library with that stencil's `step_tiles`, for such blocks."""
    return ffi.dlopen(compiled_library("tiles", stencil.source(lanes, vectors)))


def aligned_zeros(*shape: int) -> np.ndarray:
    """Return a float32 array on which whole vectors can be loaded and stored."""
    size = int(np.prod(shape))
    raw = np.zeros(size + _ALIGNMENT // 4, dtype=np.float32)
    skip = -raw.ctypes.data % _ALIGNMENT // 4
    return raw[skip : skip + size].reshape(shape)


class Struct:
    """A struct of kernel.h that keeps alive the arrays to which it points."""

    def __init__(self, name: str, **fields: Any) -> None:
        self.pointer = ffi.new(f"{name} *")
        self._types = {field: kind.type for field, kind in ffi.typeof(name).fields}
        self._arrays: dict[str, np.ndarray] = {}
        self.set(**fields)

    def set(self, **fields: Any) -> None:
        """Assign fields. Arrays of another type than the field's are converted copies."""
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                kind = self._types[name]
                self._arrays[name] = np.ascontiguousarray(value, _DTYPES[kind.item.cname])
                setattr(self.pointer, name, ffi.cast(kind, self._arrays[name].ctypes.data))
            else:
                setattr(self.pointer, name, ffi.NULL if value is None else value)
