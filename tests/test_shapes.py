"""Shapes keep the promise on which the space tree relies."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path

import dolfinx_fwi as fwi

place, length, angle = st.floats(0, 1), st.floats(0.01, 0.6), st.floats(-360, 360)
point = st.tuples(place, place)
corners = st.lists(
    st.tuples(*[st.integers(0, 20).map(lambda n: n / 20)] * 2), min_size=3, max_size=7, unique=True
)
simple = st.one_of(
    st.builds(fwi.Circle, center=point, radius=length),
    st.builds(fwi.Ellipse, center=point, semi_axes=st.tuples(length, length), angle=angle),
    st.builds(fwi.Rectangle, center=point, size=st.tuples(length, length), angle=angle),
    corners.map(lambda points: fwi.Polygon(points=points)),
    st.lists(place, min_size=2, max_size=6).map(
        lambda y: fwi.BelowSpline(points=[(n / 5, h) for n, h in enumerate(y)])
    ),
)
shapes = st.recursive(
    simple,
    lambda inner: st.one_of(
        st.builds(lambda a, b: a | b, inner, inner),
        st.builds(lambda a, b: a - b, inner, inner),
        inner.map(lambda a: ~a),
    ),
    max_leaves=3,
)
POINTS = np.random.default_rng(0).uniform(-0.2, 1.2, (2, 500, 2))


@given(shapes)
def test_a_distance_never_changes_faster_than_the_point_moves(shape):
    a, b = POINTS[0], POINTS[0] + 0.05 * (POINTS[1] - 0.5)
    assert np.all(
        np.abs(shape.distance(a) - shape.distance(b)) <= np.linalg.norm(a - b, axis=1) + 1e-12
    )


@given(simple, simple)
def test_combinations_are_set_operations(a, b):
    in_a, in_b = a.contains(POINTS[0]), b.contains(POINTS[0])
    assert np.array_equal((a | b).contains(POINTS[0]), in_a | in_b)
    assert np.array_equal((a - b).contains(POINTS[0]), in_a & ~in_b)
    assert np.array_equal((~a).contains(POINTS[0]), ~in_a)


@given(corners)
def test_polygons_agree_with_matplotlib(points):
    assert np.array_equal(
        fwi.Polygon(points=points).contains(POINTS[0]), Path(points).contains_points(POINTS[0])
    )


def test_angles_turn_anticlockwise():
    tilted = fwi.Ellipse(center=(0, 0), semi_axes=(2, 0.1), angle=45)
    assert tilted.contains([(1, 1), (1, -1)]).tolist() == [True, False]


@pytest.mark.parametrize(
    "void",
    [
        fwi.Ellipse(center=(0.5, 0.5), semi_axes=(0.1, 0.3), angle=20),
        fwi.Rectangle(center=(0.5, 0.4), size=(0.5, 0.1), angle=-35)
        | fwi.Polygon(points=[(0.4, 0.3), (0.6, 0.3), (0.5, 0.9)]),
        fwi.BelowSpline(points=[(0.1, 0.2), (0.4, 0.5), (0.9, 0.1)])
        - fwi.Circle(center=(0.4, 0.4), radius=0.2),
        ~fwi.Circle(center=(0.5, 0.7), radius=0.4),
    ],
)
def test_gmsh_cuts_out_the_same_shape(void):
    from mpi4py import MPI

    from dolfinx_fwi.fem.conforming import Recipe
    from dolfinx_fwi.fem.domain import cell_nodes

    box = np.array([[0.0, 0.0], [1.0, 1.0]])
    mesh = Recipe(box, (void,), 0.04, True, box, 0.04).distribute(MPI.COMM_SELF).mesh
    nodes = cell_nodes(mesh)
    assert mesh.topology.cell_name() == "quadrilateral"
    assert void.distance(nodes.reshape(-1, 2)).min() == pytest.approx(0, abs=1e-3)
    diagonals = np.stack([nodes[:, 3] - nodes[:, 0], nodes[:, 2] - nodes[:, 1]], axis=1)
    samples = np.random.default_rng(0).uniform(size=(100_000, 2))
    assert np.abs(np.linalg.det(diagonals)).sum() / 2 == pytest.approx(
        1 - void.contains(samples).mean(), abs=0.01
    )
