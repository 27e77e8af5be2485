"""The L2 projection onto a space."""

from collections.abc import Sequence

import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from dolfinx.mesh import EntityMap
from petsc4py import PETSc

from dolfinx_fwi.fem.jit import compiled


def projected(
    load: ufl.Form, space: fem.FunctionSpace, entity_maps: Sequence[EntityMap]
) -> fem.Function:
    """Return the function whose products with the test functions are the `load`. Collective."""
    right = fem.assemble_vector(compiled(load, entity_maps))
    right.scatter_reverse(la.InsertMode.add)
    u = ufl.TrialFunction(space)
    v = ufl.TestFunction(space)
    mass = petsc.assemble_matrix(compiled(u * v * ufl.dx))
    mass.assemble()
    solver = PETSc.KSP().create(space.mesh.comm)
    result = fem.Function(space)
    solver.setOperators(mass)
    solver.setType("cg")
    solver.getPC().setType("jacobi")
    solver.setTolerances(rtol=1e-12)
    solver.solve(right.petsc_vec, result.x.petsc_vec)
    result.x.scatter_forward()
    solver.destroy()
    mass.destroy()
    return result
