"""Each element's gain and delay, told apart from the shadows of flaws.

An element's own error is the same with every partner, and unlike its neighbours'. A shadow changes
with the partner, and slowly along the array. So the more the pairs' errors depend on the partner,
the less of what is smooth along the array is put down to the elements.
"""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from dolfinx_fwi.background.traces import Pairs
from dolfinx_fwi.case.layout import Layout

# A shadow's variance along the array, over that of the part that depends on the partner.
_SHADOW_VARIANCE = 4.0
_MEDIAN_OF_A_SQUARE = 0.455


def element_errors(
    layout: Layout,
    pairs: Pairs,
    errors: np.ndarray,
    weights: np.ndarray,
    fresnel_zone: float,
    shading: float,
) -> tuple[np.ndarray, float]:
    """Return each element's error in log gain or phase, from the pairs', with its uncertainty.

    `fresnel_zone` is the width of a shadow, or 0 for an echo that no flaw can shade. `shading`
    is the depth of the shadows that have been allowed for, which are themselves in doubt.
    """
    centers, rows = layout.centers, np.tile(np.arange(len(errors)), 2)
    design = sparse.csr_array((np.ones(len(rows)), (rows, np.concatenate(pairs))))
    design.resize(len(errors), len(centers))
    normal = (design.T @ sparse.diags_array(weights) @ design).toarray()
    used = normal.diagonal() > 1e-6 * normal.diagonal().max()
    if used.sum() < 4:
        return np.zeros(len(centers)), 0.0
    inverse = np.linalg.inv(normal + 1e-3 * normal.diagonal().mean() * np.eye(len(centers)))
    # The model's own error depends on the offset alone, and is no element's.
    _, group = np.unique(layout.offsets(*pairs).round(6), return_inverse=True)
    if group.max() > len(errors) / 4:
        group *= 0
    by_offset = np.zeros(group.max() + 1)
    for _ in range(8):
        fitted = inverse @ (design.T @ (weights * (errors - by_offset[group])))
        left = errors - design @ fitted
        by_offset = np.bincount(group, weights * left) / (np.bincount(group, weights) + 1e-300)
    left -= by_offset[group]

    own = np.median(np.diff(fitted[used], 2) ** 2) / (6 * _MEDIAN_OF_A_SQUARE) + 1e-12
    share = np.eye(used.sum())
    if fresnel_zone:
        shadow = 10 * own
        if len(errors) > 2 * len(centers):
            # Noise differs from one pair to the next; a shadow does not.
            order = np.lexsort(pairs[::-1])
            shared = np.sqrt(weights[order][1:] * weights[order][:-1])
            shared *= np.diff(pairs[0][order]) == 0
            products = left[order][1:] * left[order][:-1]
            shadow = _SHADOW_VARIANCE * max(shared @ products / (shared.sum() + 1e-300), 0)
        smooth = np.exp(-0.5 * (cdist(centers[used], centers[used]) / fresnel_zone) ** 2)
        share = own * np.linalg.inv(own * share + (shadow + shading**4) * smooth)
    result = np.zeros(len(centers))
    result[used] = share @ (fitted[used] - fitted[used].mean())
    noise = np.average(left**2, weights=weights) * len(centers) / (2 * len(errors))
    spread = float(np.sqrt(own * (1 - share.diagonal().mean()) + noise))
    return result - result[used].mean() * used, spread
