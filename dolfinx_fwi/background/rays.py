"""The rays of one path from each port to a grid in a plate, by stationary phase."""

from dataclasses import dataclass

import numpy as np

from dolfinx_fwi.background.couplant import CouplantWaves
from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.case.layout import Layout

_STEEPEST_RAY = np.radians(75)


@dataclass(frozen=True)
class Rays:
    """Travel times and complex weights from each element to each pixel, (elements, pixels)."""

    times: np.ndarray
    weights: np.ndarray

    def to(self, pixels: np.ndarray) -> "Rays":
        """Only those to the pixels with these numbers."""
        return Rays(self.times.take(pixels, axis=1), self.weights.take(pixels, axis=1))


def rays(
    plate: Plate,
    layout: Layout,
    frequency: float,
    path: str,
    along: np.ndarray,
    depths: np.ndarray,
    across: float,
) -> Rays:
    """The weights undo each ray's phase, and grow with its amplitude. Pixels run along x first."""
    kinds, omega = ["LT".index(leg) for leg in path], 2 * np.pi * frequency
    numbers = omega / np.array(plate.speeds)
    outside = omega / layout.coupling.stated.wave_speed if layout.coupling else np.inf
    k = min(*numbers[kinds], outside) * np.sin((np.pi / 2 - 1e-3) * np.linspace(-1, 1, 600))
    nu = np.sqrt(k**2 - numbers[:, None] ** 2 + 0j)
    launched, reflection = plate.free_face(np.abs(k), nu)
    strength = launched[kinds[0]] * numbers[kinds[-1]]
    strength *= reflection[kinds[1], kinds[0]] if len(path) > 1 else 1
    strength *= np.abs(k) < numbers[kinds[0]] * np.sin(_STEEPEST_RAY)

    # Elements of one height and tilt share their rays.
    poses = np.column_stack([layout.heights, layout.normals[:, 0]]).round(9)
    poses, which = np.unique(poses, return_inverse=True, axis=0)
    verticals, totals = nu.imag[kinds], numbers[kinds, None]
    loads = {0.0: np.sinc(k * layout.widths.mean() / (2 * np.pi))}
    if layout.coupling:
        couplant = CouplantWaves(layout, np.array([omega * (1 - 1e-6j)]), -k)
        compliance = couplant.compliance[0] - nu[0] * launched[0] - np.abs(k) * launched[-1]
        loads = {
            s: -(couplant.at_a_face(s) * couplant.direct)[0, 0] / compliance
            for s in set(poses[:, 1])
        }
        verticals, totals = (
            np.vstack([verticals, np.sqrt(outside**2 - k**2)]),
            np.vstack([totals, outside]),
        )
    per_length = np.array([k / verticals, totals**2 / verticals / omega, totals**2 / verticals**3])

    aside = along - layout.centers[:, :1]
    if layout.centers.shape[1] == 3:
        aside = np.hypot(aside, across - layout.centers[:, 2:])
    times, weights = (np.zeros((len(aside), len(depths), len(along)), kind) for kind in ("f", "F"))
    for number, (height, sine) in enumerate(poses):
        alike, conjugate = which == number, (strength * loads[sine]).conj()
        for row, depth in enumerate(depths):
            legs = [plate.thickness, plate.thickness - depth] if len(path) > 1 else [depth]
            reach, delay, spreading = np.array([*legs, height][: len(totals)]) @ per_length
            times[alike, row] = np.interp(aside[alike], reach, delay)
            weights[alike, row] = np.interp(
                aside[alike], reach, conjugate / np.sqrt(spreading + 1e-30), 0, 0
            )
    # The scale must not depend on the grid, since an image is put together from strips.
    sizes = max(np.abs(strength * each).max() for each in loads.values())
    weights *= np.sqrt(plate.thickness / numbers[0]) / (sizes or 1)
    return _with_laws(layout, omega, *(each.reshape(len(aside), -1) for each in (times, weights)))


def _with_laws(layout: Layout, omega: float, times: np.ndarray, weights: np.ndarray) -> Rays:
    """A law's ray is the sum of its elements', in phase with the one that arrives first."""
    if layout.laws is None:
        return Rays(times, weights)
    earliest, sums = layout.earliest(times).astype("f"), []
    laws = zip(layout.laws.delays, layout.laws.weights, earliest[len(times) :], strict=True)
    for delays, sizes, first in laws:
        late = omega * (times + delays[:, None] - first).astype("f")
        # Elements that arrive after the pulse has passed add nothing to it.
        sums.append(sizes @ (weights * np.exp(1j * late - (late / (4 * np.pi)) ** 2)))
    return Rays(
        earliest,
        np.vstack([weights, np.array(sums) / np.abs(layout.laws.weights).sum(axis=1).max()]).astype(
            "F"
        ),
    )
