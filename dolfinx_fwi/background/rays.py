"""The rays of one path from each port to points in a plate, by stationary phase.

A port's field is (1/2π) ∫ U(k) exp(-iφ(k)) dk, and far from the port that is U / √(2π φ'') at the k
for which φ is stationary. In a block the ray also spreads across, by a further √(k / 2π r).
"""

from dataclasses import dataclass

import numpy as np

from dolfinx_fwi.background.bent_rays import delays_in
from dolfinx_fwi.background.couplant import CouplantWaves, half_space
from dolfinx_fwi.background.faces import Face
from dolfinx_fwi.background.metal import Metal
from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.case.layout import Layout

_STEEPEST_RAY = np.radians(75)


@dataclass(frozen=True)
class Rays:
    """Travel times and complex weights from each port to each pixel, (ports, pixels)."""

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
    points: np.ndarray,
    wall: Face | None = None,
    metal: Metal = (),
) -> Rays:
    """The rays to points (n, 3) of x, depth and across, by a path such as "L" or "TL".

    A weight is the conjugate of the displacement that a unit force gives, times the modulus ρc².
    By Fermat's principle, an uneven `wall` delays a skip by its depth where the flat one's ray
    meets it, and a texture each leg by the speed in its direction, to first order. Any
    columnar `metal` bends and delays the L waves.
    """
    kinds, omega = ["LT".index(leg) for leg in path], 2 * np.pi * frequency
    numbers = omega / np.array(plate.speeds)
    outside = omega / layout.coupling.stated.wave_speed if layout.coupling else np.inf
    k = min(*numbers[kinds], outside) * np.sin((np.pi / 2 - 1e-3) * np.linspace(-1, 1, 600))
    nu = np.sqrt(k**2 - numbers[:, None] ** 2 + 0j)
    launched, reflection = plate.isotropic.free_face(np.abs(k), nu)
    # An elastic wave is a potential, whose gradient is the displacement.
    strength = launched[kinds[0]] * (numbers[kinds[-1]] if plate.shear_speed else 1)
    strength *= plate.density * plate.speed**2 / np.sqrt(2 * np.pi)
    strength *= reflection[kinds[1], kinds[0]] if len(path) > 1 else 1
    strength *= np.abs(k) < numbers[kinds[0]] * np.sin(_STEEPEST_RAY)

    # Elements of one height and tilt share their rays.
    poses = np.column_stack([layout.heights, layout.normals[:, 0]]).round(9)
    poses, which = np.unique(poses, return_inverse=True, axis=0)
    verticals, totals = nu.imag[kinds], numbers[kinds, None]
    loads = {0.0: np.sinc(k * layout.widths.mean() / (2 * np.pi))}
    decay_rates = [plate.decay_rate] * len(kinds)
    if layout.coupling:
        couplant = CouplantWaves(layout, np.array([omega * (1 - 1e-6j)]), -k)
        compliance = couplant.compliance[0] - nu[0] * launched[0] - np.abs(k) * launched[-1]
        loads = {
            sine: -(couplant.at_a_face(sine) * couplant.direct)[0, 0] / compliance
            for sine in set(poses[:, 1])
        }
        verticals = np.vstack([verticals, np.sqrt(outside**2 - k**2)])
        totals = np.vstack([totals, outside])
        decay_rates.append(half_space(layout.coupling).decay_rate)
    delays = totals**2 / verticals / omega
    for delay, kind in zip(delays, kinds, strict=False):
        delay /= plate.relative_speed(kind, k / numbers[kind])
    losses = np.array(decay_rates)[:, None] * delays
    per_length = np.array([k / verticals, delays, totals**2 / verticals**3, losses])

    aside = points[:, 0] - layout.centers[:, :1]
    if in_a_block := layout.centers.shape[1] == 3:
        aside = np.hypot(aside, points[:, 2] - layout.centers[:, 2:])
    times, weights = np.zeros(aside.shape, "f"), np.zeros(aside.shape, "F")
    order = np.argsort(points[:, 1], kind="stable")
    depths, starts = np.unique(points[order, 1], return_index=True)
    for number, (height, sine) in enumerate(poses):
        alike, conjugate = np.flatnonzero(which == number)[:, None], (strength * loads[sine]).conj()
        for depth, row in zip(depths, np.split(order, starts[1:]), strict=True):
            legs = [plate.thickness, max(plate.thickness - depth, 0)] if len(path) > 1 else [depth]
            reach, delay, spreading, loss = np.array([*legs, height][: len(totals)]) @ per_length
            sizes = np.exp(-loss) / np.sqrt(spreading + 1e-30)
            if in_a_block:
                sizes *= np.sqrt(frequency / (plate.speed**2 * delay))
            times[alike, row] = np.interp(aside[alike, row], reach, delay)
            weights[alike, row] = np.interp(aside[alike, row], reach, conjugate * sizes, 0, 0)
            if wall and len(path) > 1:
                skips = np.interp(aside[alike, row], reach, reach - legs[1] * per_length[0, 1])
                deeper = wall.depth(layout.centers[alike, 0] + skips) - plate.thickness
                rates = np.interp(aside[alike, row], reach, verticals[:2].sum(axis=0) / omega)
                times[alike, row] += deeper * rates
    if metal and "T" not in path:
        times += delays_in(plate, metal, layout.centers[:, 0], points, len(path) > 1)
    return _with_laws(layout, omega, times, weights)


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
    return Rays(earliest, np.vstack([weights, *sums]).astype("F"))
