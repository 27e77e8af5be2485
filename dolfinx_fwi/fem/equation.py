"""The discrete wave equation: spaces, assembled matrices and the time step."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc

from dolfinx_fwi.fem import marchable, stability, unknowns
from dolfinx_fwi.fem.assembly import Assembler, ExtraMass
from dolfinx_fwi.fem.cracks import spring_matrix
from dolfinx_fwi.fem.domain import Domain
from dolfinx_fwi.fem.forms import Quadrature, Terms, WaveForms
from dolfinx_fwi.fem.immersion import Geometry, Immersion
from dolfinx_fwi.fem.measures import CUT, INSIDE
from dolfinx_fwi.fem.medium import Medium
from dolfinx_fwi.fem.sliding import Ties
from dolfinx_fwi.fem.thin_cells import thin_cells
from dolfinx_fwi.fem.tiling import grid_tiling
from dolfinx_fwi.physics.integrands import Physics
from dolfinx_fwi.physics.scalar import ScalarWaves
from dolfinx_fwi.physics.scaling import SCALINGS, GammaLaw
from dolfinx_fwi.solver.system import Matrices, Tiling, as_scipy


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


class ThinMass(NamedTuple):
    """The extra mass of a conforming mesh's thinnest cells."""

    matrix: PETSc.Mat


class _Spectrum(NamedTuple):
    """The highest ω² of each of some uniform models, and whether K has a five-point stencil."""

    highest: list[float]
    is_five_point: bool


class WaveEquation:
    """Assembles M, C and K for any γ. Every method is collective."""

    def __init__(
        self,
        domain: Domain,
        geometry: Geometry,
        medium: Medium,
        law: GammaLaw,
        choices: Discretisation,
    ) -> None:
        mesh, is_own = domain.mesh, isinstance(law, Physics)
        self.domain, self.geometry, self.medium, self.choices = domain, geometry, medium, choices
        self.physics = law if isinstance(law, Physics) else law.applied_to(medium)
        self.shape = medium.shape(mesh.topology.dim)
        self.space = unknowns.wave_space(mesh, choices.degree, self.shape)
        self.points = unknowns.points_of(self.space)
        numbering, components = self.space.dofmap.index_map, self.space.dofmap.index_map_bs
        self.owned = components * numbering.size_local
        self.size = components * numbering.size_global
        nodes = np.arange(len(self.points) // components, dtype=np.int32)
        self.global_rows = unknowns.of_nodes(self.space, numbering.local_to_global(nodes))
        element = ("Lagrange", 1) if choices.nodal_gamma else ("DG", 0)
        self.gamma_space = fem.functionspace(mesh, element)
        gamma = [fem.Function(self.gamma_space, name=name) for name in law.fields]

        terms = Terms.of(self.physics, self.space, gamma)
        if is_own:
            marchable.require_wave_terms(terms, choices.lumped)
        quadrature = Quadrature(
            self.space.element.basix_element,
            terms.law_degree,
            domain.has_tensor_cells,
            choices.lumped,
            domain.springs is not None,
        )
        degree = 2 * choices.degree + quadrature.law_degree + medium.base.degree_in_cut_cells
        self.immersion = Immersion(mesh, geometry, degree, domain)
        self.forms = WaveForms(terms, self.immersion, quadrature, self.immersion.active_cells)
        self._trial_models = self.physics.trial_models(*choices.bounds)
        if is_own:
            self.forms.set_gamma(self.generic_gamma())
            marchable.require_wave_matrices(self.forms, self.space)
        self._assembler = Assembler(self.forms, self.space)
        slides = any(len(body.seam) for body in medium.bodies)
        self.ties = Ties(self.space, medium, self.global_rows[: self.owned]) if slides else None
        self.top_speed = self.physics.speed_bound(*choices.bounds) or self._measured_speed_bound()

    @cached_property
    def _thin_stiffness(self) -> PETSc.Mat | None:
        """That of any thin cells. They are eased where γ stays 1, and all mass is lumped."""
        domain, choices = self.domain, self.choices
        is_plain = choices.lumped and choices.bounds == (1, 1) and not self.immersion.has_cut_cells
        if domain.is_grid or not (is_plain and domain.has_tensor_cells) or len(self.points.T) != 2:
            return None
        if (cells := thin_cells(domain.mesh, self.medium)) is None:
            return None
        return Assembler(replace(self.forms, cells=cells), self.space).assemble(1.0, None).stiffness

    def generic_gamma(self) -> np.ndarray:
        """Return random local values, at which every coupling that some model has is present."""
        generator = np.random.default_rng(0)
        field = fem.Function(self.gamma_space).x
        values = generator.uniform(0.5, 1.0, (len(self.forms.gamma), len(field.array)))
        for row in values:
            field.array[:] = row
            field.scatter_forward()
            row[:] = field.array
        return values

    def held_rows(self, fixed_faces: tuple[str, ...], cells: np.ndarray) -> np.ndarray:
        """Return whether each owned row is on a fixed face, in none of `cells`, or tied."""
        fixed = unknowns.on_facets(self.space, self.domain.facets(fixed_faces))
        held = ~unknowns.in_cells(self.space, cells)
        held[fixed[fixed < self.owned]] = True
        return held | (self.ties.followers if self.ties else False)

    def tiling(self) -> Tiling | None:
        """Return the tiling of the owned rows, if the mesh is a grid."""
        if not self.domain.is_grid:
            return None
        components, comm = self.space.dofmap.index_map_bs, self.domain.mesh.comm
        return grid_tiling(self.points[: self.owned], self.choices.degree, components, comm)

    def step_limit(self) -> float:
        """Return the largest safe time step for any γ in the bounds; infinite if every cell is cut.

        Whole cells set it, and `extra_mass` makes the cut ones follow.
        """
        highest = max(self._spectrum.highest) * self._margin
        return 2 * stability.SAFETY / np.sqrt(highest) if highest else np.inf

    @cached_property
    def _spectrum(self) -> _Spectrum:
        return self._spectrum_of(self.forms, self._trial_models)

    @property
    def _margin(self) -> float:
        low, high = self.choices.bounds
        is_rough = self.choices.nodal_gamma and low < high
        return stability.contrast_margin(is_rough, self._spectrum.is_five_point)

    def _spectrum_of(self, forms: WaveForms, models: list[tuple[float, ...]]) -> _Spectrum:
        """Find that of the whole cells alone."""
        whole = self.immersion.tags.find(INSIDE)
        space, assembler, (low, high) = self.space, self._assembler, self.choices.bounds
        if self.shape and low < high:
            # γ can leave a cell on its own, and a loose elastic cell rings faster than any mesh.
            space = self._broken_space
        if self.immersion.has_cut_cells or space is not self.space or forms is not self.forms:
            assembler = Assembler(replace(forms, cells=whole), space)
        outside = ~unknowns.in_cells(space, whole)
        points, found = unknowns.points_of(space)[: len(outside)], []
        for model in models:
            matrices = assembler.assemble(np.array(model)[:, None], None)
            if forms is self.forms and (thin := self._thin_stiffness) is not None:
                matrices.stiffness.axpy(-1.0, thin, PETSc.Mat.Structure.SUBSET)
            lowest, highest = stability.extreme_eigenvalues(matrices, outside, points)
            if highest or lowest:
                marchable.require_stable_spectrum(lowest, highest, model)
            found.append(highest)
        is_five_point = self._is_five_point(matrices.stiffness)
        if assembler is not self._assembler:
            assembler.destroy()
        return _Spectrum(found, is_five_point)

    def _is_five_point(self, stiffness: PETSc.Mat) -> bool:
        choices, mesh = self.choices, self.domain.mesh
        is_plain = self.domain.is_grid and choices.lumped and choices.degree == 1
        if not is_plain or self.shape or mesh.topology.dim > 2:
            return False
        entries = abs(as_scipy(stiffness))
        couplings = (entries > 1e-10 * entries.data.max(initial=0)).sum(axis=1)
        return bool(mesh.comm.allreduce(couplings.max(initial=0) <= 5, MPI.LAND))

    def _measured_speed_bound(self) -> float:
        """Compare the highest frequency with that of scalar waves of unit speed."""
        unit = SCALINGS["c"].applied_to(ScalarWaves(1.0, 1.0))
        terms = Terms.of(unit, self.space, self.forms.gamma[:1])
        (of_unit_speed,) = self._spectrum_of(replace(self.forms, terms=terms), [(1.0,)]).highest
        if not of_unit_speed:
            return np.inf
        (sound,) = self._spectrum_of(self.forms, [(1.0,) * len(self.forms.gamma)]).highest
        marchable.require_stated_speeds(np.sqrt(sound / of_unit_speed), self.physics.speeds)
        # That is a mean over the axes, and one of them may have it all.
        squared = self.domain.mesh.topology.dim * max(self._spectrum.highest) / of_unit_speed
        return max(float(np.sqrt(squared)), self.physics.speeds[1])

    @property
    def _broken_space(self) -> fem.FunctionSpace:
        return unknowns.wave_space(self.domain.mesh, self.choices.degree, self.shape, True)

    def extra_mass(self, step: float) -> ExtraMass | ThinMass | None:
        """Return what any cut cells or thin ones need to be stable at this time step."""
        limit = (2 * stability.SAFETY / step) ** 2 / self._margin
        if (thin := self._thin_stiffness) is not None:
            return ThinMass(thin / limit)
        if not self.immersion.has_cut_cells:
            return None
        cells, broken = self.immersion.tags.find(CUT), self._broken_space
        forms = replace(self.forms, cells=cells)
        own = unknowns.of_cells(broken, cells)
        u = ufl.TrialFunction(broken)
        v = ufl.TestFunction(broken)
        compiled = [forms.compile(form) for form in (forms.stiffness(u, v), forms.mass(u, v))]
        rows, columns = np.broadcast_arrays(own[:, :, None], own[:, None])

        def cell_matrices(form: fem.Form) -> np.ndarray:
            matrix = unknowns.local_matrix(form)
            entries = matrix[rows.ravel(), columns.ravel()] if rows.size else np.zeros(0)
            return np.reshape(entries, rows.shape)

        is_lumped, extra = CUT in forms.quadrature.lumped_tags, np.zeros(rows.shape)
        lacking = stability.extra_lumped_mass if is_lumped else stability.extra_consistent_mass
        for model in self._trial_models:
            forms.set_gamma(np.array(model)[:, None])
            stiffness, mass = map(cell_matrices, compiled)
            extra += lacking(stiffness, mass + extra, limit)
        springs = spring_matrix(
            self.domain, self.space, self.medium.base, self.forms.cells, self.global_rows
        )
        mass = extra.sum(axis=2) if is_lumped else extra
        # Springs do not scale with γ, but they stiffen the fastest model that the step allows.
        haste = (self.top_speed / self.physics.speeds[1]) ** 2
        return ExtraMass(unknowns.of_cells(self.space, cells), mass, springs, haste / limit)

    def assemble(self, gamma: np.ndarray | float, extra: ExtraMass | ThinMass | None) -> Matrices:
        """Return M, C and K at local values of γ. Every call refills the same PETSc objects."""
        if isinstance(extra, ThinMass):
            matrices = replace(self._assembler.assemble(gamma, None), consistent_mass=extra.matrix)
        else:
            matrices = self._assembler.assemble(gamma, extra)
        return self.ties.tied(matrices) if self.ties else matrices

    def derivatives(self, gamma: np.ndarray, direction: np.ndarray) -> Matrices:
        """Return the matrices' derivatives along a change of γ.

        The next assembly may refill them.
        """
        changes, assembler = self._linearised
        for function, values in zip(changes, direction, strict=True):
            function.x.array[:] = values
        matrices = assembler.assemble(gamma, None)
        return self.ties.tied(matrices) if self.ties else matrices

    @cached_property
    def _linearised(self) -> tuple[list[fem.Function], Assembler]:
        changes = [fem.Function(self.gamma_space) for _ in self.forms.gamma]
        forms = replace(self.forms, terms=self.forms.terms.differentiated(changes))
        return changes, Assembler(forms, self.space)

    def row_mass(self, extra: ExtraMass | ThinMass | None) -> np.ndarray:
        """Return the sums of M's owned rows in the sound part.

        Thin cells weigh no more than they did.
        """
        extra = None if isinstance(extra, ThinMass) else extra
        mass = self._assembler.with_mass(1.0, extra).row_mass()
        return self.ties.gathered(mass) if self.ties else mass
