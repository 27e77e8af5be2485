"""Each element's gain and delay, told apart from the shadows of flaws.

An element's own error is the same with every partner, and unlike its neighbours'. A shadow changes
with the partner, and slowly along the array. So the more the pairs' errors depend on the partner,
the less of what is smooth along the array is put down to the elements.
"""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from dolfinx_fwi.calibration.wall import WallEchoes

# A shadow's variance along the array, over that of the part that depends on the partner.
_SHADOW_VARIANCE = 4.0


def element_errors(
    wall: WallEchoes, errors: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float]:
    """From each pair's error, in log gain or in phase, each element's; and their uncertainty."""
    centers, pairs = wall.stated.centers, np.arange(len(errors))
    both = (np.ones(2 * len(pairs)), (np.tile(pairs, 2), np.concatenate([wall.tx, wall.rx])))
    design = sparse.csr_array(both, (len(pairs), len(centers)))
    normal = (design.T @ sparse.diags_array(weights) @ design).toarray()
    used = normal.diagonal() > 0
    if used.sum() < 4:
        return np.zeros(len(centers)), 0.0
    ridge = 1e-3 * normal.diagonal().mean() * np.eye(len(centers))
    # The model's own error depends on the offset alone, and is no element's.
    fitted, by_offset = np.zeros(len(centers)), np.zeros(len(wall.offsets))
    for _ in range(8):
        fitted = np.linalg.solve(
            normal + ridge, design.T @ (weights * (errors - by_offset[wall.group]))
        )
        left = errors - design @ fitted
        by_offset = np.bincount(wall.group, weights * left) / (
            np.bincount(wall.group, weights) + 1e-300
        )
    left -= by_offset[wall.group]

    own = np.mean(np.diff(fitted[used], 2) ** 2) / 6 + 1e-12
    # Noise differs from one pair to the next; a shadow does not.
    order = np.lexsort((wall.rx, wall.tx))
    neighbours = np.diff(wall.tx[order]) == 0
    shared = np.sqrt(weights[order][1:] * weights[order][:-1]) * neighbours
    products = left[order][1:] * left[order][:-1]
    shadow = (
        _SHADOW_VARIANCE * max(shared @ products / shared.sum(), 0) if shared.any() else 10 * own
    )
    plate = wall.stated.plate
    fresnel_zone = np.sqrt(plate.speed * wall.period * plate.thickness) / 2
    smooth = np.exp(-0.5 * (cdist(centers[used], centers[used]) / fresnel_zone) ** 2)
    share = own * np.linalg.inv(own * np.eye(used.sum()) + shadow * smooth)
    result = np.zeros(len(centers))
    result[used] = share @ (fitted[used] - fitted[used].mean())
    noise = np.average(left**2, weights=weights) * len(centers) / (2 * len(pairs))
    return result - result[used].mean() * used, float(
        np.sqrt(own * (1 - share.diagonal().mean()) + noise)
    )
