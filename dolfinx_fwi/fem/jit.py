"""Compile UFL forms safely when several groups of ranks, or several runs, share a cache."""

import contextlib
import hashlib
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import basix
import dolfinx
import ffcx
import numpy as np
import ufl
from dolfinx import fem, jit
from dolfinx.mesh import EntityMap
from mpi4py import MPI

from dolfinx_fwi.runtime.cache import locked_cache

_VERSIONS = str([sys.version, *(each.__version__ for each in (dolfinx, ffcx, basix, ufl))])


def compiled(form: ufl.Form, entity_maps: Sequence[EntityMap] = ()) -> fem.Form:
    """Call `dolfinx.fem.form` without its time-out and its stale locks. Collective.

    Each form has a folder, which appears whole or not at all. So neither a killed compiler nor a
    lock that other nodes cannot see leaves FFCx's own lock file behind.
    """
    name = hashlib.sha256((_VERSIONS + form.signature()).encode()).hexdigest()[:24]
    with locked_cache("compiled-forms") as cache:
        if not (cache / name).exists():
            with tempfile.TemporaryDirectory(dir=cache) as scratch:
                draft, real = Path(scratch) / name, {"scalar_type": np.float64}
                jit.ffcx_jit(
                    MPI.COMM_SELF,
                    form,
                    form_compiler_options=real,
                    jit_options={"cache_dir": draft},
                )
                with contextlib.suppress(OSError):  # another node was faster
                    draft.rename(cache / name)
    options = {"cache_dir": cache / name}
    result: fem.Form = fem.form(
        form, jit_options=options, jit_comm=MPI.COMM_SELF, entity_maps=entity_maps
    )
    return result
