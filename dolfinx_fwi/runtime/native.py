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


def shared_library(source: Path, **defined: int) -> str:
    """The path of the library that `source` gives, with its header prepended and macros defined."""
    header, macros = source.with_suffix(".h"), [f"-D{name}={n}" for name, n in defined.items()]
    inputs = shlex.join([*_compiler(), *macros]) + _macros()
    digest = hashlib.sha256(inputs.encode() + header.read_bytes() + source.read_bytes())
    with locked_cache("kernels") as folder:
        library = folder / f"{source.stem}-{digest.hexdigest()[:16]}.so"
        if not library.exists():
            with atomic(library) as draft:
                files = ("-include", str(header), str(source), "-o", str(draft))
                _run_compiler("-shared", "-fPIC", *macros, *files)
    return str(library)


def lanes(comm: MPI.Comm) -> int:
    """Shots in the widest vector that every rank's CPU has. Collective."""
    widest = 16 if "__AVX512F__" in _macros() else 8 if "__AVX__" in _macros() else 4
    return int(comm.allreduce(widest, MPI.MIN))
