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


def between_regular_waves(waves: PlateWaves, depth: float, orders: int) -> np.ndarray:
    """Return what the faces send back to a point, (frequencies, kinds × orders, kinds × orders).

    It is between the cylindrical waves about that point, of unit potentials and of all orders up to
    some on either side. Each plane wave is a sum of those, by the Jacobi–Anger expansion.
    """
    count = (1 + waves.plate.has_wall) * len(waves.nu)
    back = returns(waves, depth, depth)[0, :count, :count]
    coming, leaving = (_expanded(waves, sign * waves.k, orders)[:count] for sign in (1, -1))
    kinds, size = len(waves.nu), 2 * orders + 1
    blocks = np.zeros((len(waves.omega), kinds, size, kinds, size), complex)
    for first, second in np.ndindex(count, count):
        sent = back[first, second, :, :, None] * leaving[second]
        blocks[:, first % kinds, :, second % kinds] += coming[first].mT @ sent
    matrix = blocks.reshape(len(blocks), kinds * size, -1)
    # The negative wavenumbers add the transpose of what the positive ones do.
    return np.asarray(matrix + matrix.mT)


def _expanded(waves: PlateWaves, k: np.ndarray, orders: int) -> np.ndarray:
    """Return the weights, (waves, frequencies, k, orders), of the waves going down and up."""
    ways = np.array([1, -1])[:, None, None, None]
    turns = -1j * (k - ways * waves.nu) / np.sqrt(k**2 - waves.nu**2)
    steps = np.broadcast_to(turns[..., None], (*turns.shape, orders))
    rising = np.cumprod(steps, axis=-1)
    weights = np.concatenate([1 / rising[..., ::-1], np.ones_like(steps[..., :1]), rising], axis=-1)
    # A plane shear wave's potential is a quarter of a period from its displacement.
    weights[:, 1:] *= 1j * ways[..., None]
    return np.asarray(weights.reshape(-1, *weights.shape[2:]))
