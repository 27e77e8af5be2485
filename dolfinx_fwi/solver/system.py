"""What a stepper is given, and gives back: matrices and index sets, free of physics.

A rank's local unknowns are the rows that it owns, followed by its ghosts.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

# Entries below this share of their diagonals are rounding errors.
_NEGLIGIBLE = 1e-11


@dataclass(frozen=True)
class Matrices:
    """The parts of M ü + C u̇ + K u = B s that depend on the model.

    Attributes:
        stiffness: K, which is symmetric.
        lumped_mass: The diagonal part of M.
        consistent_mass: The rest of M, if there is any.
        damping: What the model adds to the diagonal C, if anything.
    """

    stiffness: PETSc.Mat
    lumped_mass: PETSc.Vec
    consistent_mass: PETSc.Mat | None
    damping: PETSc.Vec | None = None

    @property
    def own_damping(self) -> np.ndarray:
        """That part of C's diagonal, on the owned rows."""
        if self.damping is None:
            return np.zeros(self.lumped_mass.getLocalSize())
        return np.array(self.damping.array_r)

    def diagonal_matrix(self, diagonal: np.ndarray) -> PETSc.Mat:
        """Return a new matrix of K's size, with these values on its owned rows."""
        first, last = self.stiffness.getOwnershipRange()
        starts = np.arange(last - first + 1, dtype=PETSc.IntType)
        return PETSc.Mat().createAIJ(
            self.stiffness.getSizes(),
            self.stiffness.getBlockSize(),
            csr=(starts, first + starts[:-1], diagonal),
            comm=self.stiffness.comm,
        )

    def mass(self, extra: np.ndarray | float = 0.0) -> PETSc.Mat:
        """Return M plus the diagonal `extra`, as a new matrix."""
        mass = self.diagonal_matrix(self.lumped_mass.array_r + extra)
        if self.consistent_mass is not None:
            mass.axpy(1.0, self.consistent_mass)
        return mass

    def row_mass(self) -> np.ndarray:
        """Return the sums of M's owned rows."""
        sums = np.array(self.lumped_mass.array_r)
        return (
            sums if self.consistent_mass is None else sums + self.consistent_mass.getRowSum().array
        )


@dataclass(frozen=True)
class GradientPattern:
    """Where forward and adjoint fields are correlated, in local unknowns.

    Attributes:
        has_lower_terms: Whether the model enters C, or the sums of K's rows.
    """

    unknowns: np.ndarray
    stiffness_pairs: np.ndarray
    mass_pairs: np.ndarray
    has_lower_terms: bool = False

    @classmethod
    def nothing(cls) -> "GradientPattern":
        """Return a request for no correlation, for runs that need no gradient."""
        return cls(np.zeros(0, int), np.zeros((0, 2), int), np.zeros((0, 2), int))

    def no_correlation(self) -> "Correlation":
        """Return sums that have yet to start."""
        lower = self.unknowns if self.has_lower_terms else ()
        entries = (self.unknowns, self.stiffness_pairs, self.mass_pairs, lower, lower)
        return Correlation(*(np.zeros(len(each)) for each in entries))


@dataclass(frozen=True)
class Correlation:
    """Sums over shots and steps for each entry of a `GradientPattern`, with λ the adjoint field.

    Attributes:
        unknowns: λ̈_i u_i.
        stiffness_pairs: (λ_i - λ_j)(u_i - u_j).
        mass_pairs: (λ̈_i - λ̈_j)(u_i - u_j).
        values: λ_i u_i, if the pattern has lower terms.
        rates: λ_i u̇_i, likewise.
    """

    unknowns: np.ndarray
    stiffness_pairs: np.ndarray
    mass_pairs: np.ndarray
    values: np.ndarray
    rates: np.ndarray

    def __add__(self, other: "Correlation") -> "Correlation":
        return Correlation(*(own + vars(other)[name] for name, own in vars(self).items()))


@dataclass(frozen=True)
class Tiling:
    """Rows in tiles of one `size`, most of which couple alike to those some numbers away.

    It makes stepping faster, and changes no result.

    Attributes:
        places: For each owned row, its tile's number times `size`, plus its place in that tile.
            Some places may be empty, and some taken twice.
    """

    size: int
    places: np.ndarray


@dataclass(frozen=True)
class System:
    """The parts that stay the same while the model changes.

    Attributes:
        comm: The ranks that share the rows.
        unknowns: The global row of each local unknown.
        pattern: Matrices with an entry wherever any model can have one.
        damping: The diagonal of C, as far as it does not depend on the model.
        fixed: For each owned row, whether it is held at zero.
        travel_time: For each owned row, a lower bound on the time to the nearest port.
        ports: B, (global rows, ports), whole on every rank: it has a few entries a port.
        gradient_pattern: Where the gradient is needed.
        tiling: Of a grid; another mesh has none.
    """

    comm: MPI.Intracomm
    unknowns: np.ndarray
    pattern: Matrices
    damping: np.ndarray
    fixed: np.ndarray
    travel_time: np.ndarray
    ports: sparse.coo_array
    gradient_pattern: GradientPattern
    tiling: Tiling | None


def as_scipy(matrix: PETSc.Mat) -> sparse.csr_array:
    """Return the rows that this rank owns, with global columns."""
    starts, columns, values = matrix.getValuesCSR()
    return sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, matrix.getSize()[1]))


def significant(matrix: sparse.csr_array) -> np.ndarray:
    """Return whether each stored entry of a square matrix is a true off-diagonal coupling."""
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
    size = np.sqrt(np.abs(matrix.diagonal()))
    threshold = _NEGLIGIBLE * size[rows] * size[matrix.indices]
    return (np.abs(matrix.data) > threshold) & (rows != matrix.indices)


def mass_solver(
    matrices: Matrices, fixed: np.ndarray, extra: np.ndarray | float = 0.0
) -> PETSc.KSP:
    """Return a direct solver for M plus the diagonal `extra`, with identity rows where `fixed`."""
    stiffness, consistent = matrices.stiffness, matrices.consistent_mass
    first, _ = stiffness.getOwnershipRange()
    mass = matrices.mass(np.where(fixed, 1.0, extra))
    solver = PETSc.KSP().create(stiffness.comm)
    solver.setType("preonly")
    if consistent is None:
        solver.getPC().setType("jacobi")
    else:
        mass.zeroRowsColumns((first + np.flatnonzero(fixed)).astype(PETSc.IntType))
        # PETSc 3.25's LU crashes on some of these matrices.
        solver.getPC().setType("cholesky")
        if stiffness.comm.size > 1:
            solver.getPC().setFactorSolverType("mumps")
        else:
            solver.getPC().setFactorOrdering("nd")
    solver.setOperators(mass)
    solver.setUp()
    return solver
