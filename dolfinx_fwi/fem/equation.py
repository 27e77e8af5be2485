"""The discrete wave equation: spaces, assembled matrices and the time step."""

from dataclasses import dataclass, replace

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from dolfinx_fwi.fem import stability
from dolfinx_fwi.fem.boundary import unknown_points, unknowns_on
from dolfinx_fwi.fem.domain import Domain
from dolfinx_fwi.fem.forms import Material, Quadrature, WaveForms, cut_rule
from dolfinx_fwi.fem.immersion import CUT, INSIDE, Geometry, Immersion
from dolfinx_fwi.fem.jit import compiled
from dolfinx_fwi.fem.scaling import Scaling
from dolfinx_fwi.fem.system import Matrices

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


def wave_space(mesh: Mesh, degree: int, discontinuous: bool = False) -> fem.FunctionSpace:
    """Lagrange elements on Gauss-Lobatto nodes."""
    element = basix.ufl.element(
        "Lagrange",
        mesh.basix_cell(),
        degree,
        lagrange_variant=basix.LagrangeVariant.gll_warped,
        discontinuous=discontinuous,
    )
    return fem.functionspace(mesh, element)


class WaveEquation:
    """Assembles M and K for the values in `gamma`. Every method is collective."""

    def __init__(
        self,
        domain: Domain,
        geometry: Geometry,
        scaling: Scaling,
        choices: Discretisation,
        density: float,
        speed: float,
    ) -> None:
        mesh = domain.mesh
        self.domain, self.geometry, self.choices = domain, geometry, choices
        self.space = wave_space(mesh, choices.degree)
        self.points = unknown_points(self.space)
        self.owned = self.space.dofmap.index_map.size_local
        gamma_space = fem.functionspace(mesh, ("Lagrange", 1) if choices.nodal_gamma else ("DG", 0))
        self.gamma = [fem.Function(gamma_space, name=name) for name in scaling.fields]
        self.fill_gamma(1.0)

        factors = [ufl.as_ufl(law(*self.gamma)) for law in (scaling.mass, scaling.stiffness)]
        law_degree = max(map(ufl.algorithms.estimate_total_polynomial_degree, factors))
        law_degree = min(law_degree, _HIGHEST_LAW_DEGREE) * choices.nodal_gamma
        quadrature = Quadrature(choices.degree, law_degree, domain.has_tensor_cells, choices.lumped)
        self.immersion = Immersion(mesh, geometry, 2 * choices.degree + law_degree)
        material = Material(fem.Constant(mesh, float(density)), fem.Constant(mesh, float(speed)))
        self.forms = WaveForms(
            material, scaling, self.gamma, self.immersion, quadrature, self.immersion.active_cells
        )

        squared_speed, self._heaviest = scaling.extremes(*choices.bounds)
        self.top_speed = speed * np.sqrt(squared_speed)
        five_point = domain.is_grid and choices.lumped and mesh.topology.dim < 3
        rough = choices.nodal_gamma and choices.bounds[0] < choices.bounds[1]
        self._headroom = squared_speed * stability.contrast_margin(rough, five_point)
        self._assembler = _Assembler(self.forms, self.space)
        self._extra_mass: np.ndarray | None = None

    def fill_gamma(self, value: float) -> None:
        """Make every field uniform."""
        for field in self.gamma:
            field.x.array[:] = value

    def make_gamma_generic(self) -> None:
        """Random values, at which every coupling that some model has is present."""
        generator = np.random.default_rng(0)
        for field in self.gamma:
            field.x.array[:] = generator.uniform(0.5, 1.0, len(field.x.array))
            field.x.scatter_forward()

    def held_rows(self, fixed_faces: tuple[str, ...], cells: np.ndarray) -> np.ndarray:
        """For each owned row, whether it lies on a fixed face or in none of `cells`."""
        touched = fem.Function(self.space).x
        touched.array[self.space.dofmap.list[cells]] = 1
        touched.scatter_reverse(la.InsertMode.add)
        touched.array[unknowns_on(self.space, self.domain.facets(fixed_faces))] = 0
        return np.asarray(touched.array[: self.owned] == 0)

    def step_limit(self) -> float:
        """The largest safe time step for any γ in the bounds; infinite if every cell is cut.

        Whole cells set it, and `prepare_step` makes the cut ones follow.
        """
        self.fill_gamma(1.0)
        whole = self.immersion.tags.find(INSIDE)
        assembler = self._assembler
        if self.immersion.cut is not None:
            assembler = _Assembler(replace(self.forms, cells=whole), self.space)
        highest = stability.highest_eigenvalue(
            assembler.assemble(), self.held_rows((), whole), self.points[: self.owned]
        )
        return 2 * stability.SAFETY / np.sqrt(highest * self._headroom) if highest else np.inf

    def prepare_step(self, step: float) -> None:
        """Give cut cells the fixed extra mass that they need at this time step."""
        cut, forms = self.immersion.cut, self.forms
        if cut is None:
            return
        broken = wave_space(cut.solid.function_space.mesh, self.choices.degree, discontinuous=True)
        u, v = ufl.TrialFunction(broken), ufl.TestFunction(broken)
        dx = ufl.Measure("dx", domain=broken.mesh, metadata=cut_rule(cut))
        constants = (forms.material.density, forms.material.speed)
        material = Material(*(fem.Constant(broken.mesh, each.value) for each in constants))
        sound = [1.0] * len(self.gamma)
        unknowns = broken.dofmap.list[: len(cut.cells)]

        def cell_matrices(form: ufl.Form) -> np.ndarray:
            matrix = fem.assemble_matrix(compiled(form))
            blocks = matrix.data[
                matrix.indptr[unknowns][..., None] + np.argsort(np.argsort(unknowns))[:, None]
            ]
            return np.asarray(blocks)

        scaling = forms.scaling
        stiffness = cell_matrices(
            forms.cut_factor(scaling.stiffness, sound) * material.tension(u, v) * dx
        )
        mass = cell_matrices(forms.cut_factor(scaling.mass, sound) * material.inertia(u, v) * dx)
        lumped = CUT in forms.quadrature.lumped_tags
        extra = stability.extra_lumped_mass if lumped else stability.extra_consistent_mass
        limit = (2 * stability.SAFETY / step) ** 2 / self._headroom
        self._extra_mass = self._heaviest * extra(stiffness, mass, limit)

    def assemble(self) -> Matrices:
        """M and K for the present γ. The same PETSc objects are refilled by every call."""
        cut = self.immersion.cut
        if cut is None or self._extra_mass is None:
            return self._assembler.assemble()
        return self._assembler.assemble((self.space.dofmap.list[cut.cells], self._extra_mass))


class _Assembler:
    def __init__(self, forms: WaveForms, space: fem.FunctionSpace) -> None:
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

    def assemble(self, extra: tuple[np.ndarray, np.ndarray] | None = None) -> Matrices:
        """`extra` holds some cells' unknowns and their extra mass, as vectors or as blocks."""
        stiffness, consistent = self._matrices.stiffness, self._matrices.consistent_mass
        stiffness.zeroEntries()
        petsc.assemble_matrix(stiffness, self._stiffness)
        stiffness.assemble()

        self._diagonal.array[:] = 0
        if self._lumped is not None:
            fem.assemble_vector(self._diagonal.array, self._lumped)
        if extra is not None and extra[1].ndim == 2:
            np.add.at(self._diagonal.array, *extra)
        self._diagonal.scatter_reverse(la.InsertMode.add)

        if consistent is not None:
            consistent.zeroEntries()
            petsc.assemble_matrix(consistent, self._consistent)
            if extra is not None:
                for unknowns, block in zip(*extra, strict=True):
                    consistent.setValuesLocal(unknowns, unknowns, block, PETSc.InsertMode.ADD)
            consistent.assemble()
        return self._matrices
