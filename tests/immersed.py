"""Poisson's equation on an immersed disc or ball, against a manufactured solution."""

import numpy as np
import ufl
from mpi4py import MPI

import dolfinx_fwi as fwi  # isort: skip
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

DISC, BALL = fwi.Circle(center=(0, 0), radius=0.8), fwi.Sphere(center=(0, 0, 0), radius=0.8)


def box_of(cell, count, comm=MPI.COMM_SELF):
    kind = getattr(mesh.CellType, cell)
    if cell in ("triangle", "quadrilateral"):
        return mesh.create_rectangle(comm, [(-1, -1), (1, 1)], [count] * 2, kind)
    return mesh.create_box(comm, [(-1, -1, -1), (1, 1, 1)], [count] * 3, kind)


def integral(form, part):
    own = fem.assemble_scalar(fem.form(form, entity_maps=part.entity_maps))
    return part.mesh.comm.allreduce(own)


def poisson_error(box, degree, nitsche):
    """The L2 error of -Δu + u = f, with Neumann's condition or Nitsche's skew form."""
    part = fwi.immerse(box, DISC if box.topology.dim == 2 else BALL, degree)
    space, x, n = (
        fem.functionspace(box, ("Lagrange", degree)),
        ufl.SpatialCoordinate(box),
        part.normal,
    )
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    exact = ufl.sin(2 * x[0] + 0.3) * ufl.cos(1.5 * x[len(x) - 1])
    a = (ufl.dot(ufl.grad(u), ufl.grad(v)) + u * v) * part.dx
    load = (exact - ufl.div(ufl.grad(exact))) * v * part.dx
    if nitsche:
        weak = ufl.dot(ufl.grad(v), n) + 10 * degree**2 / ufl.CellDiameter(box) * v
        a += (weak * u - ufl.dot(ufl.grad(u), n) * v) * part.ds
        load += weak * exact * part.ds
    else:
        load += ufl.dot(ufl.grad(exact), n) * v * part.ds
    solution = LinearProblem(
        a,
        load,
        bcs=[part.inactive(space)],
        entity_maps=part.entity_maps,
        petsc_options_prefix="poisson",
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
        },
    ).solve()
    return np.sqrt(integral((solution - exact) ** 2 * part.dx, part))
