"""Poisson's equation converges at the full rate in an immersed ball."""

import numpy as np
import pytest

from immersed import box_of, poisson_error


@pytest.mark.parametrize("nitsche", [False, True], ids=["Neumann", "Nitsche"])
@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=pytest.mark.long)])
@pytest.mark.parametrize("cell", ["hexahedron", "tetrahedron"])
def test_the_rate_over_three_meshes(cell, degree, nitsche):
    counts = np.array([10, 14, 20])
    errors = [poisson_error(box_of(cell, count), degree, nitsche) for count in counts]
    rate = -np.polyfit(np.log(counts), np.log(errors), 1)[0]
    print(f"{cell}, degree {degree}: errors {errors}, rate {rate:.2f}")
    assert rate > degree + 0.8
