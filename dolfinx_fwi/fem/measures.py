"""Measures over an immersed solid and over its face. They give plain UFL forms.

On a cut cell, the integrand is multiplied by a coefficient that holds that cell's own weights.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes

from dolfinx_fwi.physics.waves import Expression

INSIDE, CUT, OUTSIDE = 1, 2, 3
# The subdomain of the cells that hold some of the face. A face along a cell's border cuts none.
FACE = 4
_HIGHEST_POWER = 4
_PRODUCTS = (classes.Product, classes.Inner, classes.Dot, classes.Outer, classes.Cross)
_LINEAR = (
    *(classes.Sum, classes.Indexed, classes.IndexSum, classes.ComponentTensor, classes.ListTensor),
    *(classes.Conj, classes.Transposed, classes.Sym, classes.Skew, classes.Trace),
    *(classes.Deviatoric, classes.Perp, classes.Variable),
)


@dataclass(frozen=True)
class VolumeMeasure:
    """`integrand * dx` integrates over the solid.

    Attributes:
        whole: The measure of the whole cells, or None.
        cut: That of the cut cells, or None.
        on_whole: A factor on the whole cells; `on_cut` holds the weights of the cut ones.
        outside: That of the cells outside, if matrices are to have room for their unknowns.
    """

    whole: ufl.Measure | None
    cut: ufl.Measure | None
    on_whole: Expression
    on_cut: Expression
    outside: ufl.Measure | None = None

    def __call__(
        self, *, degree: int | None = None, metadata: dict[str, Any] | None = None
    ) -> "VolumeMeasure":
        """Return the measure with another quadrature on the whole cells, as UFL's does."""
        if self.whole is None or (degree is None and metadata is None):
            return self
        return replace(self, whole=self.whole(degree=degree, metadata=metadata))

    def __rmul__(self, integrand: Expression) -> ufl.Form:
        form = ufl.Form([])
        for measure, factor in ((self.whole, self.on_whole), (self.cut, self.on_cut)):
            if measure is not None:
                form += factor * integrand * measure
        if self.outside is not None:
            form += _empty_entries(ufl.as_ufl(integrand), self.outside)
        return form


def _empty_entries(integrand: Expression, cells: ufl.Measure) -> ufl.Form:
    """Return a form that is nil, and gives a bilinear integrand's matrix entries in some cells.

    A Dirichlet condition can only be set on a row that has a diagonal entry.
    """
    form = ufl.Form([])
    arguments = ufl.algorithms.extract_arguments(integrand)
    tests = {each.part(): each for each in arguments if each.number() == 0}
    for trial in (each for each in arguments if each.number() == 1 and each.part() in tests):
        v, u = (each[(0,) * len(each.ufl_shape)] for each in (tests[trial.part()], trial))
        form += fem.Constant(cells.ufl_domain(), 0.0) * u * v * cells
    return form


@dataclass(frozen=True)
class FaceMeasure:
    """`integrand * ds` integrates over the immersed face.

    The normal jumps at a corner, so its values at the Gauss points would not do there. An integrand
    that is a polynomial in the normal is therefore split into terms, each with weights of its own.

    Attributes:
        weights: Takes a function of unit normals (n, dimension), and returns the coefficient that
            integrates with that function as a factor.
    """

    cells: ufl.Measure
    normal: Expression
    weights: Callable[[Callable[[np.ndarray], np.ndarray]], Expression]
    _terms: dict[int, list[tuple[np.ndarray, Expression]]] = field(default_factory=dict)

    def __rmul__(self, integrand: Expression) -> ufl.Form:
        integrand = ufl.as_ufl(integrand)
        power = _power_of(self.normal, integrand, {})
        if not 0 < power <= _HIGHEST_POWER:
            ((_, weights),) = self._interpolation(0)
            return weights * integrand * self.cells
        terms = [
            weights * ufl.replace(integrand, {self.normal: ufl.as_vector(node.tolist())})
            for node, weights in self._interpolation(int(power))
        ]
        return sum(terms[1:], terms[0]) * self.cells

    def _interpolation(self, power: int) -> list[tuple[np.ndarray, Expression]]:
        """Return vectors whose values determine a polynomial of the normal, with their weights."""
        if power not in self._terms:
            (dimension,) = self.normal.ufl_shape
            indices = np.ndindex(*[power + 1] * dimension)
            exponents = np.array([each for each in indices if sum(each) <= power])
            # No component is nil, since UFL would drop a term and its arguments with it.
            nodes = (2 * exponents - power + 0.5) / max(power, 1)

            def monomials(normals: np.ndarray) -> np.ndarray:
                return np.asarray(np.prod(normals[:, None] ** exponents, axis=2))

            def weights_of(lagrange: np.ndarray) -> Expression:
                return self.weights(lambda normals: monomials(normals) @ lagrange)

            columns = np.linalg.inv(monomials(nodes)).T
            self._terms[power] = list(zip(nodes, map(weights_of, columns), strict=True))
        return self._terms[power]


def _power_of(normal: Expression, expression: Expression, known: dict[int, float]) -> float:
    """Return an expression's degree as a polynomial in the normal; infinite if it is none."""
    if id(expression) not in known:
        operands = expression.ufl_operands
        powers = [_power_of(normal, each, known) for each in operands]
        if not any(powers):
            power = float(expression is normal)
        elif isinstance(expression, _PRODUCTS):
            power = sum(powers)
        elif isinstance(expression, _LINEAR):
            power = max(powers)
        elif isinstance(expression, classes.Division) and not powers[1]:
            power = powers[0]
        elif isinstance(expression, classes.Power) and isinstance(operands[1], classes.IntValue):
            power = powers[0] * int(operands[1]) if int(operands[1]) > 0 else np.inf
        else:
            power = np.inf
        known[id(expression)] = power
    return known[id(expression)]
