"""From the wave forms to PETSc matrices, which are refilled for each γ."""

from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc
from scipy import sparse

from dolfinx_fwi.fem.forms import WaveForms
from dolfinx_fwi.physics.waves import ones_like
from dolfinx_fwi.solver.system import Matrices


class ExtraMass(NamedTuple):
    """The unknowns of some cells, and their extra mass as vectors or as blocks.

    Beyond the tips of cracks there are springs too, with the mass that keeps them stable.
    """

    unknowns: np.ndarray
    mass: np.ndarray
    springs: sparse.csr_array | None
    mass_per_stiffness: float


class Assembler:
    """Assembles the forms on a space. Every method is collective."""

    def __init__(self, forms: WaveForms, space: fem.FunctionSpace) -> None:
        self._forms = forms
        u = ufl.TrialFunction(space)
        v = ufl.TestFunction(space)
        self._stiffness = forms.compile(forms.stiffness(u, v))
        self._lumped = forms.compile(forms.lumped_mass(v))
        self._consistent = forms.compile(forms.consistent_mass(u, v))
        self._damping = forms.compile(forms.damping(ones_like(v), v))
        self._diagonal = fem.Function(space).x
        self._dashpots = None if self._damping is None else fem.Function(space).x
        self._matrices = Matrices(
            petsc.create_matrix(self._stiffness),
            self._diagonal.petsc_vec,
            None if self._consistent is None else petsc.create_matrix(self._consistent),
            None if self._dashpots is None else self._dashpots.petsc_vec,
        )

    def assemble(self, gamma: np.ndarray | float, extra: ExtraMass | None) -> Matrices:
        """Return the matrices at local values of γ."""
        self._forms.set_gamma(gamma)
        stiffness = self._matrices.stiffness
        stiffness.zeroEntries()
        petsc.assemble_matrix(stiffness, self._stiffness)
        stiffness.assemble()
        if extra is not None:
            _add_springs(stiffness, extra.springs, 1)
        if self._dashpots is not None:
            self._dashpots.array[:] = 0
            fem.assemble_vector(self._dashpots.array, self._damping)
            self._dashpots.scatter_reverse(la.InsertMode.add)
        return self.with_mass(gamma, extra)

    def with_mass(self, gamma: np.ndarray | float, extra: ExtraMass | None) -> Matrices:
        """Return the matrices, of which the mass alone is filled anew."""
        self._forms.set_gamma(gamma)
        consistent = self._matrices.consistent_mass
        self._diagonal.array[:] = 0
        if self._lumped is not None:
            fem.assemble_vector(self._diagonal.array, self._lumped)
        if extra is not None and extra.mass.ndim == 2:
            np.add.at(self._diagonal.array, extra.unknowns, extra.mass)
        self._diagonal.scatter_reverse(la.InsertMode.add)

        if consistent is not None:
            consistent.zeroEntries()
            petsc.assemble_matrix(consistent, self._consistent)
            if extra is not None and extra.mass.ndim == 3:
                for rows, block in zip(extra.unknowns, extra.mass, strict=True):
                    consistent.setValuesLocal(rows, rows, block, PETSc.InsertMode.ADD)
                consistent.assemble()
                _add_springs(consistent, extra.springs, extra.mass_per_stiffness)
            consistent.assemble()
        return self._matrices

    def destroy(self) -> None:
        """Free the stiffness. On several ranks, PETSc would keep it until the run is over."""
        self._matrices.stiffness.destroy()


def _add_springs(matrix: PETSc.Mat, springs: sparse.csr_array | None, factor: float) -> None:
    """They couple cells that share no node, which DOLFINx's pattern does not foresee."""
    if springs is None:
        return
    own = springs[slice(*matrix.getOwnershipRange())]
    starts, columns = (each.astype(PETSc.IntType) for each in (own.indptr, own.indices))
    added = PETSc.Mat().createAIJ(
        matrix.getSizes(), matrix.getBlockSize(), csr=(starts, columns, own.data), comm=matrix.comm
    )
    matrix.axpy(factor, added, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    added.destroy()
