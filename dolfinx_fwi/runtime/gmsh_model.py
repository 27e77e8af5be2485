"""A Gmsh model of our own, beside any that the user has open."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType


@contextmanager
def own_model() -> Iterator[ModuleType]:
    """Yield Gmsh with default options and an empty model.

    A user's open session is left as it was.
    """
    import gmsh

    if not gmsh.isInitialized():
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        try:
            yield gmsh
        finally:
            gmsh.finalize()
        return
    with tempfile.TemporaryDirectory() as folder:
        theirs = gmsh.model.getCurrent()
        terminal = gmsh.option.getNumber("General.Terminal")
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.write(f"{folder}/theirs.opt")
        gmsh.option.restoreDefaults()
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("General.AbortOnError", 2)
        gmsh.model.add(Path(folder).name)
        try:
            yield gmsh
        finally:
            gmsh.option.restoreDefaults()
            gmsh.option.setNumber("General.Terminal", 0)
            gmsh.merge(f"{folder}/theirs.opt")
            gmsh.model.remove()
            gmsh.model.setCurrent(theirs)
            gmsh.option.setNumber("General.Terminal", terminal)
