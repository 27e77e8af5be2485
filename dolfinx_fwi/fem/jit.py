"""Compile UFL forms safely when several groups of ranks, or several runs, share a cache."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem, jit
from dolfinx.mesh import EntityMap
from mpi4py import MPI

from dolfinx_fwi.runtime.files import locked_cache


def compiled(form: ufl.Form, entity_maps: Sequence[EntityMap] = ()) -> fem.Form:
    """`dolfinx.fem.form`, without its time-out and its stale locks. Collective."""
    with locked_cache("forms") as folder:
        # A killed compiler leaves a source with no marker, on which FFCx would wait for ever.
        for source in folder.glob("*.c"):
            if not source.with_suffix(".c.cached").exists():
                source.unlink()
        options = {"cache_dir": folder}
        jit.ffcx_jit(
            MPI.COMM_SELF,
            form,
            form_compiler_options={"scalar_type": np.float64},
            jit_options=options,
        )
    result: fem.Form = fem.form(
        form, jit_options=options, jit_comm=MPI.COMM_SELF, entity_maps=entity_maps
    )
    return result
