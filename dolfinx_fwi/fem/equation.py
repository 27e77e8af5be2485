"""The discrete wave equation: spaces, assembled matrices and the time step."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc
from scipy import sparse

from dolfinx_fwi.fem import stability, unknowns
from dolfinx_fwi.fem.cracks import spring_matrix
from dolfinx_fwi.fem.domain import Domain
from dolfinx_fwi.fem.forms import Quadrature, WaveForms, cut_rule
from dolfinx_fwi.fem.immersion import CUT, INSIDE, Geometry, Immersion
from dolfinx_fwi.fem.jit import compiled
from dolfinx_fwi.fem.medium import Medium
from dolfinx_fwi.fem.sliding import Ties
from dolfinx_fwi.fem.thin_cells import thin_cells
from dolfinx_fwi.fem.tiling import grid_tiling
from dolfinx_fwi.physics.scaling import Scaling
from dolfinx_fwi.solver.system import Matrices, Tiling

_HIGHEST_LAW_DEGREE = 4


@dataclass(frozen=True)
class Discretisation:
    """The choices that turn the wave equation into matrices.

    Attributes:
        degree: Of the wavefield's elements.
        lumped: Whether the mass is made diagonal wherever that is sound.
        nodal_gamma: Whether γ is continuous and linear, rather than constant in each cell.
        bounds: The values that γ may take; the time step suits them all.
    """

    degree: int
    lumped: bool
    nodal_gamma: bool
    bounds: tuple[float, float]


class ExtraMass(NamedTuple):
    """The unknowns of some cells, and their extra mass as vectors or as blocks.

    Beyond the tips of cracks there are springs too, with the mass that keeps them stable.
    """

    unknowns: np.ndarray
    mass: np.ndarray
    springs: sparse.csr_array | None
    mass_per_stiffness: float


class ThinMass(NamedTuple):
    """The extra mass of a conforming mesh's thinnest cells."""

    matrix: PETSc.Mat


class WaveEquation:
    """Assembles M and K for any γ. Every method is collective."""

    def __init__(
        self,
        domain: Domain,
        geometry: Geometry,
        physics: Medium,
        scaling: Scaling,
        choices: Discretisation,
    ) -> None:
        mesh = domain.mesh
        self.domain, self.geometry, self.choices = domain, geometry, choices
        self.shape = physics.shape(mesh.topology.dim)
        self.space = unknowns.wave_space(mesh, choices.degree, self.shape)
        self.points = unknowns.points_of(self.space)
        numbering, components = self.space.dofmap.index_map, self.space.dofmap.index_map_bs
        self.owned, self.size = (
            components * numbering.size_local,
            components * numbering.size_global,
        )
        nodes = np.arange(len(self.points) // components, dtype=np.int32)
        self.global_rows = unknowns.of_nodes(self.space, numbering.local_to_global(nodes))
        element = ("Lagrange", 1) if choices.nodal_gamma else ("DG", 0)
        self.gamma_space = fem.functionspace(mesh, element)
        gamma = [fem.Function(self.gamma_space, name=name) for name in scaling.fields]

        factors = [ufl.as_ufl(law(*gamma)) for law in (scaling.mass, scaling.stiffness)]
        law_degree = max(map(ufl.algorithms.estimate_total_polynomial_degree, factors))
        law_degree = min(law_degree, _HIGHEST_LAW_DEGREE) * choices.nodal_gamma
        quadrature = Quadrature(
            choices.degree,
            law_degree,
            domain.has_tensor_cells,
            choices.lumped,
            domain.springs is not None,
        )
        self.immersion = Immersion(mesh, geometry, 2 * choices.degree + law_degree, domain)
        self.forms = WaveForms(
            physics, scaling, gamma, self.immersion, quadrature, self.immersion.active_cells
        )

        squared_speed, self._heaviest = scaling.extremes(*choices.bounds)
        self.top_speed = physics.speed * np.sqrt(squared_speed)
        five_point = domain.is_grid and choices.lumped and mesh.topology.dim < 3 and not self.shape
        rough = choices.nodal_gamma and choices.bounds[0] < choices.bounds[1]
        self._headroom = squared_speed * stability.contrast_margin(rough, five_point)
        self._assembler, self.medium = _Assembler(self.forms, self.space), physics
        slides = any(len(body.seam) for body in physics.bodies)
        self.ties = Ties(self.space, physics, self.global_rows[: self.owned]) if slides else None

    @cached_property
    def _thin_stiffness(self) -> PETSc.Mat | None:
        """That of any thin cells. They are eased where γ stays 1, and all mass is lumped."""
        domain, choices = self.domain, self.choices
        is_plain = choices.lumped and choices.bounds == (1, 1) and self.immersion.cut is None
        if domain.is_grid or not (is_plain and domain.has_tensor_cells) or len(self.points.T) != 2:
            return None
        if (cells := thin_cells(domain.mesh, self.medium)) is None:
            return None
        return (
            _Assembler(replace(self.forms, cells=cells), self.space).assemble(1.0, None).stiffness
        )

    def generic_gamma(self) -> np.ndarray:
        """Random local values, at which every coupling that some model has is present."""
        generator, field = np.random.default_rng(0), fem.Function(self.gamma_space).x
        values = generator.uniform(0.5, 1.0, (len(self.forms.gamma), len(field.array)))
        for row in values:
            field.array[:] = row
            field.scatter_forward()
            row[:] = field.array
        return values

    def held_rows(self, fixed_faces: tuple[str, ...], cells: np.ndarray) -> np.ndarray:
        """For each owned row, whether it is on a fixed face, in none of `cells`, or tied."""
        fixed = unknowns.on_facets(self.space, self.domain.facets(fixed_faces))
        held = ~unknowns.in_cells(self.space, cells)
        held[fixed[fixed < self.owned]] = True
        return held | (self.ties.followers if self.ties else False)

    def tiling(self) -> Tiling | None:
        """Of the owned rows, if the mesh is a grid."""
        if not self.domain.is_grid:
            return None
        components, comm = self.space.dofmap.index_map_bs, self.domain.mesh.comm
        return grid_tiling(self.points[: self.owned], self.choices.degree, components, comm)

    def step_limit(self) -> float:
        """The largest safe time step for any γ in the bounds; infinite if every cell is cut.

        Whole cells set it, and `extra_mass` makes the cut ones follow.
        """
        whole = self.immersion.tags.find(INSIDE)
        space, assembler, (low, high) = self.space, self._assembler, self.choices.bounds
        if self.shape and low < high:
            # γ can leave a cell on its own, and a loose elastic cell rings faster than any mesh.
            space = unknowns.wave_space(space.mesh, self.choices.degree, self.shape, True)
        if self.immersion.cut is not None or space is not self.space:
            assembler = _Assembler(replace(self.forms, cells=whole), space)
        outside = ~unknowns.in_cells(space, whole)
        matrices, points = assembler.assemble(1.0, None), unknowns.points_of(space)
        if (thin := self._thin_stiffness) is not None:
            matrices.stiffness.axpy(-1.0, thin, PETSc.Mat.Structure.SUBSET)
        highest = stability.highest_eigenvalue(matrices, outside, points[: len(outside)])
        if assembler is not self._assembler:
            # On several ranks, PETSc would keep it until the run is over.
            matrices.stiffness.destroy()
        return 2 * stability.SAFETY / np.sqrt(highest * self._headroom) if highest else np.inf

    def extra_mass(self, step: float) -> ExtraMass | ThinMass | None:
        """What any cut cells or thin ones need to be stable at this time step."""
        cut, forms = self.immersion.cut, self.forms
        limit = (2 * stability.SAFETY / step) ** 2 / self._headroom
        if (thin := self._thin_stiffness) is not None:
            return ThinMass(thin / limit)
        if cut is None:
            return None
        broken = unknowns.wave_space(
            cut.solid.function_space.mesh, self.choices.degree, self.shape, True
        )
        u, v = ufl.TrialFunction(broken), ufl.TestFunction(broken)
        dx = ufl.Measure("dx", domain=broken.mesh, metadata=cut_rule(cut))
        physics, sound = forms.physics, [1.0] * len(forms.gamma)
        own = unknowns.of_cells(broken, np.arange(len(cut.cells)))
        rows, columns = np.broadcast_arrays(own[:, :, None], own[:, None])

        def cell_matrices(form: ufl.Form) -> np.ndarray:
            matrix = unknowns.local_matrix(compiled(form))
            entries = matrix[rows.ravel(), columns.ravel()] if rows.size else np.zeros(0)
            return np.reshape(entries, rows.shape)

        scaling = forms.scaling
        stiffness = cell_matrices(
            forms.cut_factor(scaling.stiffness, sound) * physics.stiffness_density(u, v) * dx
        )
        mass = cell_matrices(forms.cut_factor(scaling.mass, sound) * physics.inertia(u, v) * dx)
        lumped = CUT in forms.quadrature.lumped_tags
        extra = stability.extra_lumped_mass if lumped else stability.extra_consistent_mass
        return ExtraMass(
            unknowns.of_cells(self.space, cut.cells),
            self._heaviest * extra(stiffness, mass, limit),
            spring_matrix(self.domain, self.space, self.medium.base, forms.cells, self.global_rows),
            1 / limit,
        )

    def assemble(self, gamma: np.ndarray | float, extra: ExtraMass | ThinMass | None) -> Matrices:
        """M and K at local values of γ. The same PETSc objects are refilled by every call."""
        if isinstance(extra, ThinMass):
            matrices = replace(self._assembler.assemble(gamma, None), consistent_mass=extra.matrix)
        else:
            matrices = self._assembler.assemble(gamma, extra)
        return self.ties.tied(matrices) if self.ties else matrices

    def row_mass(self, extra: ExtraMass | ThinMass | None) -> np.ndarray:
        """The sums of M's owned rows in the sound part. Thin cells weigh no more than they did."""
        extra = None if isinstance(extra, ThinMass) else extra
        mass = self._assembler.with_mass(1.0, extra).row_mass()
        return self.ties.gathered(mass) if self.ties else mass


class _Assembler:
    def __init__(self, forms: WaveForms, space: fem.FunctionSpace) -> None:
        self._forms = forms
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        self._stiffness = forms.compile(forms.stiffness(u, v))
        self._lumped = forms.compile(forms.lumped_mass(v))
        self._consistent = forms.compile(forms.consistent_mass(u, v))
        self._diagonal = fem.Function(space).x
        self._matrices = Matrices(
            petsc.create_matrix(self._stiffness),
            self._diagonal.petsc_vec,
            None if self._consistent is None else petsc.create_matrix(self._consistent),
        )

    def assemble(self, gamma: np.ndarray | float, extra: ExtraMass | None) -> Matrices:
        self._forms.set_gamma(gamma)
        stiffness = self._matrices.stiffness
        stiffness.zeroEntries()
        petsc.assemble_matrix(stiffness, self._stiffness)
        if extra is not None:
            _add_springs(stiffness, extra.springs, 1)
        stiffness.assemble()
        return self.with_mass(gamma, extra)

    def with_mass(self, gamma: np.ndarray | float, extra: ExtraMass | None) -> Matrices:
        """The matrices, of which the stiffness is left as it was."""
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
            if extra is not None:
                for rows, block in zip(extra.unknowns, extra.mass, strict=True):
                    consistent.setValuesLocal(rows, rows, block, PETSc.InsertMode.ADD)
                _add_springs(consistent, extra.springs, extra.mass_per_stiffness)
            consistent.assemble()
        return self._matrices


def _add_springs(matrix: PETSc.Mat, springs: sparse.csr_array | None, factor: float) -> None:
    """They couple cells that share no node, which DOLFINx's pattern does not foresee."""
    if springs is None:
        return
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    own = factor * springs[slice(*matrix.getOwnershipRange())]
    starts, columns = (each.astype(PETSc.IntType) for each in (own.indptr, own.indices))
    matrix.setValuesCSR(starts, columns, own.data, PETSc.InsertMode.ADD)
