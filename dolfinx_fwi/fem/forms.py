"""A physics, integrated over whole and cut cells. Matrices and Fréchet kernels come from here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem

from dolfinx_fwi.fem.immersion import Immersion
from dolfinx_fwi.fem.jit import compiled
from dolfinx_fwi.fem.measures import CUT, INSIDE, VolumeMeasure
from dolfinx_fwi.physics.integrands import GAMMA_FLOOR, Physics
from dolfinx_fwi.physics.waves import Expression, constant, ones_like

_HIGHEST_LAW_DEGREE = 4


@dataclass(frozen=True)
class Quadrature:
    """How whole cells are integrated, and which cells get a diagonal mass."""

    element: basix.finite_element.FiniteElement
    law_degree: int
    tensor_cells: bool
    lumped: bool
    tied: bool = False

    @property
    def gauss(self) -> dict[str, Any]:
        """Exact on affine cells."""
        return {"quadrature_degree": 2 * self.element.degree + self.law_degree}

    @cached_property
    def nodal(self) -> dict[str, Any]:
        """The element's nodes, at which a term without derivatives gives a diagonal matrix.

        On tensor cells they are Gauss-Lobatto's. On others their weights follow the diagonal of the
        consistent mass, which keeps them positive.
        """
        element = self.element
        if self.tensor_cells:
            return {"quadrature_rule": "GLL", "quadrature_degree": 2 * element.degree - 1}
        points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree)
        diagonal = np.asarray(weights) @ element.tabulate(0, points)[0, :, :, 0] ** 2
        return {
            "quadrature_rule": "custom",
            "quadrature_points": element.points,
            "quadrature_weights": diagonal * np.sum(weights) / diagonal.sum(),
        }

    @property
    def stiffness(self) -> dict[str, Any]:
        """The nodal rule gives a grid the 5- or 7-point stencil: cheaper, and less dispersive."""
        return self.nodal if self.lumped and self.tensor_cells else self.gauss

    @property
    def mass(self) -> dict[str, Any]:
        """At degree 1, exact row sums.

        Mass and stiffness then scale alike with γ, so voids do not shorten the stable step.
        """
        return self.stiffness if self.element.degree > 1 else self.gauss

    @property
    def lumped_tags(self) -> set[int]:
        """Above degree 1, the row sums of cut cells and of triangles are not all positive.

        The springs of `tied` cells bring a mass that cannot be lumped.
        """
        if self.lumped and self.element.degree == 1 and not self.tied:
            return {INSIDE, CUT}
        return {INSIDE} if self.lumped and self.tensor_cells else set()


@dataclass(frozen=True)
class Terms:
    """The integrands of a physics by name, in the arguments `u` and `v` and the fields `gamma`."""

    u: ufl.Argument
    v: ufl.Argument
    gamma: Sequence[fem.Function]
    integrands: dict[str, Expression]

    @classmethod
    def of(
        cls, physics: Physics, space: fem.FunctionSpace, gamma: Sequence[fem.Function]
    ) -> "Terms":
        """Write them out. The user's functions are called here alone, with plain arguments."""
        u = ufl.TrialFunction(space)
        v = ufl.TestFunction(space)
        return cls(u, v, gamma, {name: term(u, v, *gamma) for name, term in physics.terms.items()})

    def at(self, name: str, u: Expression, v: Expression, gamma: float | None = None) -> Expression:
        """Return one integrand for other arguments, and with any uniform `gamma`."""
        changes = {self.u: u, self.v: v}
        if gamma is not None:
            changes |= {field: constant(self.v, gamma) for field in self.gamma}
        return ufl.replace(self.integrands[name], changes)

    @property
    def law_degree(self) -> int:
        """By how much γ raises an integrand's polynomial degree."""

        def degree(name: str, gamma: float | None) -> int:
            plain = ufl.algorithms.expand_derivatives(self.at(name, self.u, self.v, gamma))
            return int(ufl.algorithms.estimate_total_polynomial_degree(plain))

        raised = [degree(name, None) - degree(name, 1.0) for name in self.integrands]
        return int(np.clip(max(raised), 0, _HIGHEST_LAW_DEGREE))

    def differentiated(self, direction: Sequence[fem.Function]) -> "Terms":
        """Return the terms' derivatives along a change of the fields."""
        integrands = {}
        for name, integrand in self.integrands.items():
            # A term that γ does not enter must still give a matrix.
            integrands[name] = constant(self.v, 0.0) * integrand
            for field, change in zip(self.gamma, direction, strict=True):
                slope = ufl.derivative(integrand, field, change)
                integrands[name] += ufl.algorithms.expand_derivatives(slope)
        return replace(self, integrands=integrands)


@dataclass(frozen=True)
class WaveForms:
    """The weak form of physics/integrands.py, over the owned `cells`."""

    terms: Terms
    immersion: Immersion
    quadrature: Quadrature
    cells: np.ndarray

    @property
    def gamma(self) -> Sequence[fem.Function]:
        """The fields on which the forms depend."""
        return self.terms.gamma

    def set_gamma(self, values: np.ndarray | float) -> None:
        """Whoever assembles a form first states its γ, as (fields, local unknowns) or a number."""
        rows = np.broadcast_to(values, (len(self.gamma), len(self.gamma[0].x.array)))
        for field, row in zip(self.gamma, rows, strict=True):
            field.x.array[:] = row

    def stiffness(self, u: Expression, v: Expression) -> ufl.Form:
        """Return the stiffness form."""
        return self._integral("stiffness", u, v, self._measures(self.quadrature.stiffness))

    def mass(self, u: Expression, v: Expression) -> ufl.Form:
        """Return the mass form, before any of it is lumped."""
        return self._mass_to_lump(u, v) + self.consistent_mass(u, v)

    def lumped_mass(self, v: Expression) -> ufl.Form:
        """Return the row sums of the mass, on the cells where it is lumped. It may be empty."""
        return self._mass_to_lump(ones_like(v), v)

    def consistent_mass(self, u: Expression, v: Expression) -> ufl.Form:
        """Return the mass on the other cells. It may be empty."""
        tags = {INSIDE, CUT} - self.quadrature.lumped_tags
        return self._integral("mass", u, v, self._measures(self.quadrature.gauss, tags))

    def damping(self, u: Expression, v: Expression) -> ufl.Form:
        """Return the physics' own damping, whose matrix is diagonal. It may be empty."""
        if "damping" not in self.terms.integrands:
            return ufl.Form([])
        return self._integral("damping", u, v, self.nodal_measures)

    @cached_property
    def nodal_measures(self) -> list[VolumeMeasure]:
        """Of the solid and of any void, by the nodal rule. A cut cell counts by its share."""
        cells = self._cell_measure((INSIDE, CUT), metadata=self.quadrature.nodal)
        return [VolumeMeasure(cells, None, share, None) for share in self.immersion.shares]

    def compile(self, form: ufl.Form) -> fem.Form | None:
        """Compile a form that is built from these; None if it is empty."""
        return None if is_empty(form) else compiled(form, self.immersion.entity_maps)

    @cached_property
    def _cell_measure(self) -> ufl.Measure:
        return self.immersion.cell_measure(self.cells)

    def _measures(self, rule: dict[str, Any], tags: set[int] | None = None) -> list[VolumeMeasure]:
        measures = [dx(metadata=rule) for dx in self.immersion.measures(self._cell_measure)]
        left_out = {
            name: None
            for tag, name in ((INSIDE, "whole"), (CUT, "cut"))
            if tags is not None and tag not in tags
        }
        return [replace(dx, **left_out) for dx in measures]

    def _mass_to_lump(self, u: Expression, v: Expression) -> ufl.Form:
        measures = self._measures(self.quadrature.mass, self.quadrature.lumped_tags)
        return self._integral("mass", u, v, measures)

    def _integral(
        self, name: str, u: Expression, v: Expression, measures: list[VolumeMeasure]
    ) -> ufl.Form:
        """Integrate over the solid, and over any void with γ at its floor."""
        form = ufl.Form([])
        for dx, gamma in zip(measures, (None, GAMMA_FLOOR), strict=False):
            form += self.terms.at(name, u, v, gamma) * dx
        return form


def is_empty(form: ufl.Form) -> bool:
    """Return whether nothing is left of a form once its derivatives are worked out."""
    return bool(form.empty() or ufl.algorithms.expand_derivatives(form).empty())
