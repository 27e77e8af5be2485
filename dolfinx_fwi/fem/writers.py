"""Files for ParaView, by DOLFINx's own writers."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import dolfinx
from dolfinx import fem, io

from dolfinx_fwi.runtime.errors import InputError


def _write_xdmf(path: Path, functions: list[fem.Function]) -> None:
    mesh = functions[0].function_space.mesh
    with io.XDMFFile(mesh.comm, path, "w") as file:
        file.write_mesh(mesh)
        for function in functions:
            file.write_function(function)


def _write_vtx(path: Path, functions: list[fem.Function]) -> None:
    if not dolfinx.has_adios2:
        raise InputError(f"{path.name}: this DOLFINx was built without ADIOS2. Save it as .xdmf.")
    with io.VTXWriter(functions[0].function_space.mesh.comm, path, functions, "BP4") as file:
        file.write(0.0)


WRITERS: dict[str, Callable[[Path, list[fem.Function]], None]] = {
    ".xdmf": _write_xdmf,
    ".bp": _write_vtx,
}


def write_functions(path: Path, functions: list[fem.Function]) -> None:
    """Write functions of one rank. Earlier files stay until the new ones are whole."""
    if not path.parent.is_dir():
        raise InputError(f"{path.parent}: no such folder. Create it, or choose another.")
    is_foreign = path.is_dir() and not (path / "md.idx").exists()
    if is_foreign:
        raise InputError(f"{path} is a folder of other files. Choose another name.")
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        drafts = Path(scratch, "new")
        earlier = Path(scratch, "earlier")
        drafts.mkdir()
        WRITERS[path.suffix.lower()](drafts / path.name, functions)
        if path.exists():
            path.rename(earlier)
        # XDMF keeps its numbers in a second file.
        for draft in sorted(drafts.iterdir()):
            draft.replace(path.with_name(draft.name))
