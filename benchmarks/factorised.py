"""The time of sum factorisation for elastic waves, on a grid that fits in cache."""

import ctypes
import itertools
from functools import reduce
from pathlib import Path

import basix
import numpy as np
from scipy.interpolate import BarycentricInterpolator

from dolfinx_fwi.runtime.native import compiled_library
from dolfinx_fwi.solver.kernel import aligned_zeros

from common import seconds

CELLS, LAME, REPEATS = {2: 12, 3: 4}, (2.0, 1.0), 200


def factorised_seconds(dimension: int, degree: int) -> float:
    """For each node, step and shot, of the stiffness alone. Its strain energy is checked first."""
    code = Path(__file__).with_suffix(".c").read_text(encoding="utf-8")
    macros = f"#define DEGREE {degree}\n#define DIMENSION {dimension}\n"
    library = ctypes.CDLL(compiled_library("factorised", macros + code))
    lanes, cells = ctypes.c_int.in_dll(library, "lanes").value, CELLS[dimension]
    rule = basix.make_quadrature(basix.CellType.interval, 2 * degree - 1, basix.QuadratureType.gll)
    points, weights = (np.ravel(each)[np.argsort(rule[0].ravel())] for each in rule)
    slopes = BarycentricInterpolator(points, np.eye(degree + 1)).derivative(points)

    axis = np.append(np.add.outer(np.arange(cells), points[:-1]), cells)
    numbers = np.arange(len(axis) ** dimension).reshape([len(axis)] * dimension)
    spans = [slice(first, first + degree + 1) for first in degree * np.arange(cells)]
    nodes = np.array([numbers[each] for each in itertools.product(spans, repeat=dimension)], "i")
    places = np.stack(np.meshgrid(*[axis] * dimension, indexing="ij")[::-1], axis=-1)
    strain = np.random.default_rng(0).uniform(size=(dimension, dimension))
    now, forces = (aligned_zeros(numbers.size, dimension, lanes) for _ in range(2))
    now[:] = (places.reshape(-1, dimension) @ strain)[:, :, None]
    moduli = np.outer(reduce(np.kron, [weights] * dimension), LAME)
    tables = [np.array(each, "f") for each in ([slopes, slopes.T], moduli, np.ones(numbers.size))]
    pointers = [each.ctypes.data_as(ctypes.c_void_p) for each in (nodes, *tables, now, forces)]

    library.add_forces(len(nodes), *pointers)
    density = LAME[0] * strain.trace() ** 2 + LAME[1] * np.sum((strain + strain.T) ** 2) / 2
    assert np.isclose(np.vdot(now[..., 0], forces[..., 0]), density * len(nodes), rtol=1e-3)
    best = min(seconds(lambda: library.add_forces(len(nodes), *pointers)) for _ in range(REPEATS))
    return best / (len(nodes) * degree**dimension * lanes)
