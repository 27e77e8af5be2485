"""Fréchet kernels: the derivative of the wave forms by γ, contracted with summed correlations."""

from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from dolfinx_fwi.fem import unknowns
from dolfinx_fwi.fem.equation import WaveEquation
from dolfinx_fwi.fem.forms import is_empty
from dolfinx_fwi.physics.waves import ones_like
from dolfinx_fwi.solver.system import Correlation, GradientPattern, significant


class FrechetKernels:
    """Turns a `Correlation` into the gradient on some cells, with no assembly in the time loop.

    A cell's share is Σ_ij C_ij ∂K_ij/∂γ. For each local j, that is the UFL kernel of two
    discontinuous functions: basis function j, and the one whose values are column j of C.
    """

    def __init__(self, equation: WaveEquation, cells: np.ndarray) -> None:
        """Collective."""
        forms, space = replace(equation.forms, cells=cells), equation.space
        self._forms = forms
        forms.set_gamma(equation.generic_gamma())
        broken = unknowns.wave_space(space.mesh, equation.choices.degree, equation.shape, True)
        self._unknowns, self._broken = (unknowns.of_cells(each, cells) for each in (space, broken))
        u = ufl.TrialFunction(space)
        v = ufl.TestFunction(space)
        stiffness_pairs, self._stiffness_lookup = self._pairs(forms.compile(forms.stiffness(u, v)))
        mass_pairs, self._mass_lookup = self._pairs(forms.compile(forms.consistent_mass(u, v)))

        self._inertia, self._values, self._rates = (fem.Function(space) for _ in range(3))
        self._basis, self._stiffness_column, self._mass_column = (
            fem.Function(broken) for _ in range(3)
        )
        ones = ones_like(v)
        by_row = forms.lumped_mass(self._inertia) + forms.consistent_mass(ones, self._inertia)
        lower = forms.stiffness(ones, self._values) + forms.damping(ones, self._rates)
        has_lower_terms = not lower.empty() and not all(
            is_empty(ufl.derivative(lower, field)) for field in forms.gamma
        )
        if has_lower_terms:
            by_row += lower
        watched = np.unique(self._unknowns)
        self.pattern = GradientPattern(watched, stiffness_pairs, mass_pairs, has_lower_terms)
        by_pair = forms.stiffness(self._basis, self._stiffness_column)
        by_pair += forms.consistent_mass(self._basis, self._mass_column)
        self._row_kernels = [forms.compile(ufl.derivative(by_row, g)) for g in forms.gamma]
        self._pair_kernels = [forms.compile(ufl.derivative(by_pair, g)) for g in forms.gamma]

    def _pairs(self, form: fem.Form | None) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the pairs that a form couples, and for [j, cell, i] their number from 1, or 0."""
        if form is None:
            return np.zeros((0, 2), int), None
        matrix = unknowns.local_matrix(form)
        rows = matrix.shape[0]
        matrix.data = significant(matrix)
        upper = sparse.triu(matrix, 1, format="coo")
        i, j = upper.row[upper.data], upper.col[upper.data]
        numbers = sparse.csr_array((np.arange(1, len(i) + 1, dtype=np.int32), (i, j)), (rows, rows))
        numbers += numbers.T
        cells, width = self._unknowns.shape
        lookup = np.zeros((width, cells, width), dtype=np.int32)
        for column in range(width if cells else 0):
            partners = np.repeat(self._unknowns[:, column], width)
            lookup[column] = numbers[self._unknowns.ravel(), partners].reshape(cells, width)
        return np.column_stack([i, j]), lookup

    def gradient(self, gamma: np.ndarray, sums: Correlation) -> np.ndarray:
        """Return this rank's share of the gradient at `gamma`, both (fields, local unknowns)."""
        self._forms.set_gamma(gamma)
        gradient = np.zeros(gamma.shape)

        def add(kernels: list[fem.Form | None]) -> None:
            for field, kernel in zip(gradient, kernels, strict=True):
                if kernel is not None:
                    fem.assemble_vector(field, kernel)

        self._inertia.x.array[self.pattern.unknowns] = -sums.unknowns
        if self.pattern.has_lower_terms:
            self._values.x.array[self.pattern.unknowns] = -sums.values
            self._rates.x.array[self.pattern.unknowns] = -sums.rates
        add(self._row_kernels)
        # Each pair is met twice, as (i, j) and as (j, i).
        columns = [
            (
                self._stiffness_column,
                self._stiffness_lookup,
                np.append(0, sums.stiffness_pairs / 2),
            ),
            (self._mass_column, self._mass_lookup, np.append(0, sums.mass_pairs / 2)),
        ]
        for j, own in enumerate(self._broken.T):
            self._basis.x.array[:] = 0
            self._basis.x.array[own] = 1
            for function, lookup, values in columns:
                if lookup is not None:
                    function.x.array[self._broken] = values[lookup[j]]
            add(self._pair_kernels)
        return gradient
