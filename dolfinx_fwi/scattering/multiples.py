"""Waves that leave a flaw and return to it from the plate's faces, as a sum of plane waves.

Let b(k) be the work of a plane wave on a jump. By reciprocity the jump sends towards a face the
wave g b(-k), where b is of the wave that leaves that face and g is the Green's function's weight.
The faces return it as a wave going down and one going up, which load the sides again.
"""

import numpy as np

from dolfinx_fwi.background.plate import PlateWaves


def returns(waves: PlateWaves, top: float, bottom: float) -> np.ndarray:
    """Return the waves at +k that come back for a unit b(-k), as (3, waves, waves, frequencies, k).

    Those that go down have unit size at the depth `top`, and the others at `bottom`. The second
    table lacks the back wall's first echo and the third the top face's, for outlines with a piece
    of that face among their sides.
    """
    plate = waves.plate
    first = waves.reflection * plate.green(waves.k, waves.nu)[None]
    same = np.stack([waves.reverberated(column) for column in first.swapaxes(0, 1)], axis=1)
    other = np.einsum("ab...,bc...->ac...", waves.bounce, same)
    sizes = np.concatenate([np.exp(-waves.nu * path) for path in (top, plate.thickness - bottom)])
    tables = [
        np.concatenate([np.hstack([at_the_top, other]), np.hstack([other, at_the_wall])])
        for at_the_top, at_the_wall in ((same, same), (same, same - first), (same - first, same))
    ]
    return np.asarray(np.array(tables) * sizes[:, None] * sizes * waves.weights / (2 * np.pi))
