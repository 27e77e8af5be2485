"""The physics, integrated over whole and cut cells. Matrices and Fréchet kernels come from here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_fwi.fem.immersion import CUT, INSIDE, CutCells, Immersion
from dolfinx_fwi.fem.jit import compiled
from dolfinx_fwi.physics.scaling import GAMMA_FLOOR, Scaling
from dolfinx_fwi.physics.waves import Expression, Physics, ones_like


@dataclass(frozen=True)
class Quadrature:
    """How whole cells are integrated, and which cells get a diagonal mass."""

    degree: int
    law_degree: int
    tensor_cells: bool
    lumped: bool
    tied: bool = False

    @property
    def gauss(self) -> dict[str, Any]:
        """Exact on affine cells."""
        return {"quadrature_degree": 2 * self.degree + self.law_degree}

    @property
    def nodal(self) -> dict[str, Any]:
        """Gauss-Lobatto points, which are the element's nodes."""
        return {"quadrature_rule": "GLL", "quadrature_degree": 2 * self.degree - 1}

    @property
    def stiffness(self) -> dict[str, Any]:
        """The nodal rule gives a grid the 5- or 7-point stencil: cheaper, and less dispersive."""
        return self.nodal if self.lumped and self.tensor_cells else self.gauss

    @property
    def mass(self) -> dict[str, Any]:
        """At degree 1, exact row sums.

        Mass and stiffness then scale alike with γ, so voids do not shorten the stable step.
        """
        return self.stiffness if self.degree > 1 else self.gauss

    @property
    def lumped_tags(self) -> set[int]:
        """Above degree 1, the row sums of cut cells and of triangles are not all positive.

        The springs of `tied` cells bring a mass that cannot be lumped.
        """
        if not self.lumped:
            return set()
        return (
            {INSIDE, CUT}
            if self.degree == 1 and not self.tied
            else {INSIDE}
            if self.tensor_cells
            else set()
        )


def cut_rule(cut: CutCells) -> dict[str, Any]:
    """The metadata of the cut cells' measure."""
    return {
        "quadrature_rule": "custom",
        "quadrature_points": cut.rule.points,
        "quadrature_weights": cut.rule.weights,
    }


@dataclass(frozen=True)
class WaveForms:
    """The weak form of physics/waves.py, over the owned `cells`."""

    physics: Physics
    scaling: Scaling
    gamma: Sequence[fem.Function]
    immersion: Immersion
    quadrature: Quadrature
    cells: np.ndarray

    def set_gamma(self, values: np.ndarray | float) -> None:
        """Whoever assembles a form first states its γ, as (fields, local unknowns) or a number."""
        rows = np.broadcast_to(values, (len(self.gamma), len(self.gamma[0].x.array)))
        for field, row in zip(self.gamma, rows, strict=True):
            field.x.array[:] = row

    def stiffness(self, u: Expression, v: Expression) -> ufl.Form:
        """The stiffness form."""
        density = self.physics.stiffness_density(u, v)
        return self._integral(
            self.scaling.stiffness, density, self.quadrature.stiffness, {INSIDE, CUT}
        )

    def lumped_mass(self, v: Expression) -> ufl.Form:
        """The row sums of the mass, on the cells where it is lumped. It may be empty."""
        inertia, tags = self.physics.inertia(ones_like(v), v), self.quadrature.lumped_tags
        return self._integral(self.scaling.mass, inertia, self.quadrature.mass, tags)

    def consistent_mass(self, u: Expression, v: Expression) -> ufl.Form:
        """The mass on the other cells. It may be empty."""
        inertia, tags = self.physics.inertia(u, v), {INSIDE, CUT} - self.quadrature.lumped_tags
        return self._integral(self.scaling.mass, inertia, self.quadrature.gauss, tags)

    def cut_factor(self, law: Callable[..., Any], gamma: Sequence[Expression]) -> Expression:
        """α law(γ) at the Gauss points of the cut cells."""
        cut = self.immersion.cut
        assert cut is not None
        solid = cut.solid * law(*gamma)
        return solid if cut.void is None else solid + cut.void * self._at_floor(law)

    def compile(self, form: ufl.Form) -> fem.Form | None:
        """Compile a form that is built from these; None if it is empty."""
        if ufl.algorithms.expand_derivatives(form).empty():
            return None
        cut = self.immersion.cut
        return compiled(form, [cut.to_parent] if cut else [])

    @cached_property
    def _dx(self) -> ufl.Measure:
        # DOLFINx wants one and the same list behind all integrals of a form.
        tags = self.immersion.tags
        tagged = [(tag, np.intersect1d(tags.find(tag), self.cells)) for tag in (INSIDE, CUT)]
        return ufl.Measure("dx", domain=self.gamma[0].function_space.mesh, subdomain_data=tagged)

    def _at_floor(self, law: Callable[..., Any]) -> float:
        return float(law(*[GAMMA_FLOOR] * len(self.gamma)))

    def _integral(
        self, law: Callable[..., Any], integrand: Expression, rule: dict[str, Any], tags: set[int]
    ) -> ufl.Form:
        form, in_void, cut = ufl.Form([]), self.immersion.in_void, self.immersion.cut
        if INSIDE in tags:
            factor = law(*self.gamma)
            if in_void is not None:
                factor = (1 - in_void) * factor + in_void * self._at_floor(law)
            form += factor * integrand * self._dx(INSIDE, metadata=rule)
        if CUT in tags and cut is not None:
            factor = self.cut_factor(law, self.gamma)
            form += factor * integrand * self._dx(CUT, metadata=cut_rule(cut))
        return form
