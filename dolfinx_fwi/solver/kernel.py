"""Compile and load kernel.c, cached by source, compiler, flags and CPU."""

import hashlib
import os
import shlex
import subprocess
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI
from mpi4py import MPI

from dolfinx_fwi.runtime.cache import locked_cache
from dolfinx_fwi.runtime.files import atomic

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


def _compiler() -> list[str]:
    flags = os.environ.get("DOLFINX_FWI_CFLAGS", "-O2 -march=native -ffp-contract=fast")
    return [*shlex.split(os.environ.get("CC", "cc")), *shlex.split(flags)]


def _run_compiler(*arguments: str) -> str:
    command = [*_compiler(), *arguments]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout
    except FileNotFoundError:
        raise RuntimeError(
            f"No C compiler {command[0]!r}. Install one (apt-get install gcc), or set CC."
        ) from None
    except subprocess.CalledProcessError as error:
        raise RuntimeError(f"{shlex.join(command)} failed:\n{error.stderr}") from None


@cache
def _macros() -> str:
    """The predefined macros spell out the compiler's version and this CPU's instruction sets."""
    return _run_compiler("-dM", "-E", "-x", "c", os.devnull)


@cache
def load_kernel(lanes: int, vectors: int) -> Any:
    """The kernel for blocks of `vectors` vectors of `lanes` shots."""
    sources = "".join((_HERE / name).read_text("utf-8") for name in ("kernel.h", "kernel.c"))
    digest = hashlib.sha256((shlex.join(_compiler()) + _macros() + sources).encode()).hexdigest()
    with locked_cache("kernels") as folder:
        library = folder / f"kernel-{digest[:16]}-{lanes}x{vectors}.so"
        if not library.exists():
            with atomic(library) as draft:
                _run_compiler(
                    *("-shared", "-fPIC", f"-DLANES={lanes}", f"-DVECTORS={vectors}"),
                    *(
                        "-include",
                        str(_HERE / "kernel.h"),
                        str(_HERE / "kernel.c"),
                        "-o",
                        str(draft),
                    ),
                )
    return ffi.dlopen(str(library))


def lanes(comm: MPI.Comm) -> int:
    """Shots in the widest vector that every rank's CPU has. Collective."""
    widest = 16 if "__AVX512F__" in _macros() else 8 if "__AVX__" in _macros() else 4
    return int(comm.allreduce(widest, MPI.MIN))


def aligned_zeros(*shape: int) -> np.ndarray:
    """A float32 array on which whole vectors can be loaded and stored."""
    size = int(np.prod(shape))
    raw = np.zeros(size + _ALIGNMENT // 4, dtype=np.float32)
    skip = -raw.ctypes.data % _ALIGNMENT // 4
    return raw[skip : skip + size].reshape(shape)


class Struct:
    """A struct of kernel.h that keeps alive the arrays to which it points."""

    def __init__(self, name: str, **fields: int | np.ndarray | None) -> None:
        self.pointer = ffi.new(f"{name} *")
        self._types = {field: kind.type for field, kind in ffi.typeof(name).fields}
        self._arrays: dict[str, np.ndarray] = {}
        self.set(**fields)

    def set(self, **fields: int | np.ndarray | None) -> None:
        """Assign fields. Arrays of another type than the field's are converted copies."""
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                kind = self._types[name]
                self._arrays[name] = np.ascontiguousarray(value, _DTYPES[kind.item.cname])
                setattr(self.pointer, name, ffi.cast(kind, self._arrays[name].ctypes.data))
            else:
                setattr(self.pointer, name, ffi.NULL if value is None else value)
