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
from dolfinx_fwi.case.curvature import Crossing, stretch
from dolfinx_fwi.case.layout import Layout

_STEEPEST_RAY = np.radians(75)


@dataclass(frozen=True)
class Rays:
    """Travel times and complex weights from each port to each pixel, (ports, pixels)."""

    times: np.ndarray
    weights: np.ndarray

    def to(self, pixels: np.ndarray) -> "Rays":
        """Return the rays to the pixels with these numbers."""
        return Rays(self.times.take(pixels, axis=1), self.weights.take(pixels, axis=1))


def _into_the_part(
    layout: Layout, elements: np.ndarray, omega: float, k: np.ndarray, compliance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return some elements' loads on a face of some compliance, and their legs in any couplant."""
    if not layout.coupling:
        return np.sinc(k * layout.widths.mean() / (2 * np.pi)), np.zeros((len(elements), 4, 1))
    couplant = CouplantWaves(layout, np.array([omega * (1 - 1e-6j)]), -k)
    arriving = couplant.at_the_faces(elements)[0, 0] * couplant.direct[0, 0]
    sines = k * layout.coupling.stated.wave_speed / omega
    rising = Crossing(sines, 0.0, layout.heights[elements, None], layout.curvature)
    legs = _leg(rising, half_space(layout.coupling), 0, omega, False).swapaxes(0, 1)
    return -arriving / (couplant.compliance[0] + compliance), legs


def rays(
    plate: Plate,
    layout: Layout,
    frequency: float,
    path: str,
    points: np.ndarray,
    wall: Face | None = None,
    metal: Metal = (),
) -> Rays:
    """Return the rays to points (n, 3) of x, depth and across, by a path such as "L" or "TL".

    A weight is the conjugate of the displacement that a unit force gives, times the modulus ρc².
    By Fermat's principle, an uneven `wall` delays a skip by its depth where the flat one's ray
    meets it, and a texture each leg by the speed in its direction, to first order. Any
    columnar `metal` bends and delays the L waves.
    """
    kinds, omega = ["LT".index(leg) for leg in path], 2 * np.pi * frequency
    numbers = omega / np.array(plate.speeds)
    outside = omega / layout.coupling.stated.wave_speed if layout.coupling else np.inf
    k = min(*numbers[kinds], outside) * np.sin((np.pi / 2 - 1e-3) * np.linspace(-1, 1, 600))
    strength, launched, verticals = _plane_waves(plate, kinds, k, numbers)
    own_compliance = -np.sqrt(k**2 - numbers[0] ** 2 + 0j) * launched[0] - np.abs(k) * launched[-1]

    # Elements of one height and tilt share their rays.
    poses = np.column_stack([layout.heights, layout.normals[:, 0]]).round(9)
    _, examples, which = np.unique(poses, True, True, axis=0)
    loads, above = _into_the_part(layout, examples, omega, k, own_compliance)
    conjugates = np.broadcast_to((strength * loads).conj(), (len(examples), len(k)))

    def leg_to(depth: float, number: int) -> np.ndarray:
        """Return a leg that goes down to a depth, or one that comes up to it from the wall."""
        ends = (-plate.thickness, -min(depth, plate.thickness)) if number else (-depth, 0.0)
        crossing = Crossing(k / numbers[kinds[number]], *ends, plate.curvature)
        return _leg(crossing, plate, kinds[number], omega, not number)

    aside = points[:, 0] - layout.centers[:, :1]
    if in_a_block := layout.centers.shape[1] == 3:
        aside = np.hypot(aside, points[:, 2] - layout.centers[:, 2:])
    times = np.zeros(aside.shape, "f")
    weights = np.zeros(aside.shape, "F")
    order = np.argsort(points[:, 1], kind="stable")
    depths, starts = np.unique(points[order, 1], return_index=True)
    groups = [np.flatnonzero(which == number)[:, None] for number in range(len(examples))]
    to_the_wall = leg_to(plate.thickness, 0) if len(path) > 1 else 0.0
    for depth, row in zip(depths, np.split(order, starts[1:]), strict=True):
        last = leg_to(depth, len(path) - 1)
        reaches, delays, spreading, loss = (to_the_wall + last + above).swapaxes(0, 1)
        sizes = np.exp(-loss) / np.sqrt(spreading + 1e-30)
        if in_a_block:
            sizes *= np.sqrt(frequency / (plate.speed**2 * delays))
        for alike, reach, delay, size in zip(
            groups, reaches, delays, conjugates * sizes, strict=True
        ):
            places = aside[alike, row]
            times[alike, row] = np.interp(places, reach, delay)
            weights[alike, row] = np.interp(places, reach, size, 0, 0)
            if wall and len(path) > 1:
                skips = layout.centers[alike, 0] + np.interp(places, reach, reach - last[0])
                rates = np.interp(places, reach, verticals.imag[kinds].sum(axis=0) / omega)
                times[alike, row] += (wall.depth(skips) - plate.thickness) * rates
    if metal and "T" not in path:
        times += delays_in(plate, metal, layout.centers[:, 0], points, len(path) > 1)
    return _with_laws(layout, omega, times, weights)


def _plane_waves(
    plate: Plate, kinds: list[int], k: np.ndarray, numbers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a path's strength at each wavenumber k along the face, for a unit load.

    With it come the potentials that the load launches, and the vertical wavenumbers at the wall.
    """
    nu = np.sqrt(k**2 - numbers[:, None] ** 2 + 0j)
    launched = plate.isotropic.free_face(np.abs(k), nu)[0]
    at_the_wall = np.abs(k) / stretch(-plate.thickness, plate.curvature)
    verticals = np.sqrt(at_the_wall**2 - numbers[:, None] ** 2 + 0j)
    # An elastic wave is a potential, whose gradient is the displacement.
    strength = launched[kinds[0]] * (numbers[kinds[-1]] if plate.shear_speed else 1)
    strength *= plate.density * plate.speed**2 / np.sqrt(2 * np.pi)
    if len(kinds) > 1:
        reflection = plate.isotropic.free_face(at_the_wall, verticals)[1]
        strength *= reflection[kinds[1], kinds[0]]
    strength[np.abs(k) >= numbers[kinds[0]] * np.sin(_STEEPEST_RAY)] = 0
    return strength, launched, verticals


def _leg(crossing: Crossing, body: Plate, kind: int, omega: float, descends: bool) -> np.ndarray:
    """Return what adds up over a ray's legs: its reach, its time, φ'' and its loss in nepers."""
    speed = body.speeds[kind]
    delay = crossing.length / (speed * body.relative_speed(kind, crossing.sines))
    loss = body.decay_rate * delay
    if crossing.curvature:
        loss += np.log(crossing.focusing) * (-1 if descends else 1)
        loss[~np.broadcast_to(crossing.arrives, loss.shape)] = np.inf
    return np.array([crossing.reach, delay, crossing.spreading * speed / omega, loss])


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
