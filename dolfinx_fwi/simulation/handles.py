"""A simulation's forms, matrices and fields, as the objects that a FEniCSx user works with."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import EntityMap
from mpi4py import MPI
from petsc4py import PETSc

from dolfinx_fwi.fem.jit import compiled
from dolfinx_fwi.physics.waves import ones_like
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.memory import gigabytes
from dolfinx_fwi.simulation.simulation import Simulation


class Operators(NamedTuple):
    """M, C and K of  M ü + C u̇ + K u = f."""

    mass: PETSc.Mat
    damping: PETSc.Mat
    stiffness: PETSc.Mat


class Step(NamedTuple):
    """The forward and the adjoint field at one time."""

    forward: fem.Function
    adjoint: fem.Function
    time: float


@dataclass(frozen=True)
class Forms:
    """The weak form in UFL.

    Attributes:
        mass: The bilinear form, before any of it is lumped. `damping` and `stiffness` are likewise.
        kernel: -∂/∂γ [mass(ü, λ) + damping(u̇, λ) + stiffness(u, λ)], a linear form on γ's space.
            Its sum over steps and shots is the misfit's gradient. With several fields it is the
            first of `kernels`.
        gamma: The first of the `fields`, which hold the model that was used last.
        forward: u in the kernel; `velocity` is u̇, `acceleration` is ü, and `adjoint` is λ.
        entity_maps: What `dolfinx.fem.form` needs beside them.
    """

    mass: ufl.Form
    damping: ufl.Form
    stiffness: ufl.Form
    kernels: tuple[ufl.Form, ...]
    fields: tuple[fem.Function, ...]
    forward: fem.Function
    velocity: fem.Function
    acceleration: fem.Function
    adjoint: fem.Function
    entity_maps: list[EntityMap]

    @property
    def kernel(self) -> ufl.Form:
        return self.kernels[0]

    @property
    def gamma(self) -> fem.Function:
        return self.fields[0]


def forms_of(simulation: Simulation) -> Forms:
    """Return the forms from which the simulation's matrices and gradients come. Collective."""
    forms, space = simulation.equation.forms, simulation.equation.space
    u, v = forms.terms.u, forms.terms.v
    names = "forward", "velocity", "acceleration", "adjoint"
    forward, velocity, acceleration, adjoint = (fem.Function(space, name=name) for name in names)
    work = forms.mass(acceleration, adjoint) + forms.stiffness(forward, adjoint)
    work += forms.damping(velocity, adjoint)
    return Forms(
        mass=forms.mass(u, v),
        damping=forms.damping(u, v) + _fixed_damping(simulation),
        stiffness=forms.stiffness(u, v),
        kernels=tuple(-ufl.derivative(work, field) for field in forms.gamma),
        fields=tuple(forms.gamma),
        forward=forward,
        velocity=velocity,
        acceleration=acceleration,
        adjoint=adjoint,
        entity_maps=forms.immersion.entity_maps,
    )


def _fixed_damping(simulation: Simulation) -> ufl.Form:
    """Return the sponges, the dashpots and the attenuation, as a coefficient on the nodes."""
    equation = simulation.equation
    forms, (dx, *_) = equation.forms, equation.forms.nodal_measures
    u, v, coefficient = forms.terms.u, forms.terms.v, fem.Function(equation.space, name="damping")
    volumes = fem.assemble_vector(compiled(ufl.inner(ones_like(v), v) * dx))
    volumes.scatter_reverse(la.InsertMode.add)
    owned = volumes.array[: equation.owned]
    np.divide(simulation.damping, owned, out=coefficient.x.array[: len(owned)], where=owned > 0)
    coefficient.x.scatter_forward()
    weighted = ufl.elem_mult(coefficient, u) if equation.shape else coefficient * u
    return ufl.inner(weighted, v) * dx


def operators_of(simulation: Simulation, model: np.ndarray) -> Operators:
    """Return new copies of the matrices that are marched. Collective."""
    fixed, matrices = simulation.damping, simulation.matrices(simulation.local(model))
    damping = matrices.diagonal_matrix(fixed + matrices.own_damping)
    return Operators(matrices.mass(), damping, matrices.stiffness.copy())


def steps_of(
    simulation: Simulation,
    forms: Forms,
    model: np.ndarray,
    signals: tuple[np.ndarray, np.ndarray],
    every: int,
) -> Iterator[Step]:
    """Fill the forms' functions for some steps, from the forward and the adjoint `signals`."""
    clock = simulation.clock
    gamma = simulation.local(model)
    rows = len(simulation.equation.points)
    chosen = np.arange(0, clock.steps - 1, every)
    stepper = simulation.loaded(gamma)
    around = np.unique(chosen[:, None] + np.arange(-1, 2))
    needed = simulation.ranks.world.allreduce(rows, MPI.MAX) * (len(chosen) + len(around))
    needed *= np.dtype(stepper.dtype).itemsize
    if needed > simulation.budget.limit - simulation.peak_memory:
        raise InputError(
            f"wavefields: the fields of {len(chosen)} steps would take {gigabytes(needed)}. "
            "Keep fewer, with every=."
        )
    # Both marches end before the first step is handed out, so the user may march in between.
    everywhere = np.arange(rows)
    # Before its first step the field is at rest, as it is at that step.
    forwards = list(stepper.snapshots(signals[0][:, :, None], around.clip(0), everywhere))
    backwards = clock.steps - 1 - chosen[::-1]
    adjoints = list(stepper.snapshots(signals[1][::-1, :, None], backwards, everywhere))

    def steps() -> Iterator[Step]:
        for number in chosen:
            first = np.searchsorted(around, number - 1)
            before, now, after = (each[:, 0].astype(float) for each in forwards[first : first + 3])
            simulation.equation.forms.set_gamma(gamma)
            forms.forward.x.array[:] = now
            forms.velocity.x.array[:] = (after - before) / (2 * clock.step)
            forms.acceleration.x.array[:] = (after - 2 * now + before) / clock.step**2
            forms.adjoint.x.array[:] = adjoints.pop()[:, 0]
            for function in (forms.forward, forms.velocity, forms.acceleration, forms.adjoint):
                function.x.scatter_forward()
            forward = forms.forward.copy()
            adjoint = forms.adjoint.copy()
            forward.name, adjoint.name = "forward", "adjoint"
            yield Step(forward, adjoint, clock.start + clock.step * int(number))

    return steps()
