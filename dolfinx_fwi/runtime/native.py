"""Compile and load the package's C files, cached by source, compiler, flags and CPU."""

import hashlib
import os
import shlex
import subprocess
from functools import cache
from pathlib import Path

from mpi4py import MPI

from dolfinx_fwi.runtime.cache import locked_cache
from dolfinx_fwi.runtime.files import atomic


def _compiler() -> list[str]:
    flags = os.environ.get("DOLFINX_FWI_CFLAGS", "-O2 -march=native -ffp-contract=fast")
    return [*shlex.split(os.environ.get("CC", "cc")), *shlex.split(flags)]


def _run_compiler(*arguments: str, code: str = "") -> str:
    command = [*_compiler(), *arguments]
    try:
        return subprocess.run(
            command, input=code, capture_output=True, text=True, check=True
        ).stdout
    except FileNotFoundError:
        raise RuntimeError(
            f"No C compiler {command[0]!r}. Install one (apt-get install gcc), or set CC."
        ) from None
    except subprocess.CalledProcessError as error:
        raise RuntimeError(f"{shlex.join(command)} failed:\n{error.stderr}") from None


@cache
def _macros() -> str:
    """Return the predefined macros, which name the compiler's version and the CPU's features."""
    return _run_compiler("-dM", "-E", "-x", "c", "-")


def shared_library(source: Path, **defined: int) -> str:
    """Return the path of the library that `source` gives, with its header and some macros."""
    macros = [f"#define {name} {value}\n" for name, value in defined.items()]
    texts = [file.read_text(encoding="utf-8") for file in (source.with_suffix(".h"), source)]
    return compiled_library(source.stem, "".join(macros + texts))


def compiled_library(name: str, code: str) -> str:
    """Return the path of the library that some C code gives."""
    digest = hashlib.sha256((shlex.join(_compiler()) + _macros() + code).encode())
    with locked_cache("kernels") as folder:
        library = folder / f"{name}-{digest.hexdigest()[:16]}.so"
        if not library.exists():
            with atomic(library) as draft:
                _run_compiler("-shared", "-fPIC", "-x", "c", "-", "-o", str(draft), code=code)
    return str(library)


def lanes(comm: MPI.Comm) -> int:
    """Return the shots in the widest vector that every rank's CPU has. Collective."""
    widest = 16 if "__AVX512F__" in _macros() else 8 if "__AVX__" in _macros() else 4
    return int(comm.allreduce(widest, MPI.MIN))
