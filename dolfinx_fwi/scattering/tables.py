"""What jump.c looks up in a band of eight frequencies, laid out as jump.h says.

A port's stress is σ(x, z) = (1/2π) ∫ q(k) S(k, z) exp(-ikx) dk, for its load q and the stress S of
a unit plane load. The midpoint rule repeats the port along the plate, too far apart to be heard
(Bouchon and Aki, Bull. Seismol. Soc. Am. 67, 1977).
"""

from typing import Any

import numpy as np

from dolfinx_fwi.background.pipe import waves_in
from dolfinx_fwi.background.plate import PartWaves, Plate, PlateWaves
from dolfinx_fwi.background.radiation import Ports
from dolfinx_fwi.scattering import kernels, multiples
from dolfinx_fwi.scattering.scene import Scene

# As in jump.c.
LANES, _WAVENUMBERS_AT_ONCE = 8, 4
_TABLE_POINTS_PER_WAVELENGTH = 4.5
# What is resolved is this much shorter than the slowest wave, by the number of components. Surface
# waves run along an elastic side, and a scalar wave needs the margin that a longitudinal one has.
_SHORTER = {1: 1.8, 2: 1.08}
# Of the impedance, at the very end of a wall.
_STRONGEST_DASHPOT = 1.5
# Plane waves are summed up to this times the wavenumber of the slowest wave.
_SLOWEST = 1.5
# Likewise where the surface's own waves count.
_SLOWEST_AT_THE_TOP = 1.8
# Plane waves count in full up to this many Fresnel zones beyond the flattest ray to a box.
_FRESNEL_ZONES = 1.5


def free_space_tables(plate: Plate, omega: np.ndarray, reach: float) -> dict[str, Any]:
    """Return the fields of a `band` that its matrix needs, for sides that lie within `reach`."""
    wavenumber = _SHORTER[len(plate.speeds)] * np.abs(omega).max() / plate.speeds[-1]
    table = kernels.kernels(plate, omega, wavenumber, reach)
    impedance = plate.density * plate.speed * plate.damped(omega)
    return {
        "wavenumber": wavenumber,
        "curvature": plate.curvature,
        "first_distance": kernels.FIRST_DISTANCE,
        "distance_step": kernels.DISTANCE_STEP,
        "distances": len(table),
        "kernels": in_lanes(table),
        "dashpot": in_lanes(-1j * _STRONGEST_DASHPOT * impedance),
    }


def band_tables(scene: Scene, ports: Ports, omega: np.ndarray) -> dict[str, Any]:
    """Return the fields of a `band`, but for its plane waves."""
    plate, shifts = scene.plate, ports.shift
    free_space = free_space_tables(plate, omega, scene.reach)
    corners = scene.box - [[shifts.max(), 0], [shifts.min(), 0]]
    sides = np.ptp(corners, axis=0)
    cycles = sides * free_space["wavenumber"] / (2 * np.pi)
    counts = np.maximum(np.ceil(cycles * _TABLE_POINTS_PER_WAVELENGTH), 3).astype(int) + 1
    along, depths = (np.linspace(a, b, n) for a, b, n in zip(*corners, counts, strict=True))
    if scene.stresses:
        field = in_lanes(scene.stresses(omega, along, depths)[ports.numbers])
    else:
        period, slowness = _quadrature(scene, ports, omega, np.abs(along).max(), depths[0])
        waves = waves_in(plate, omega, period, slowness, plate.faded(omega, depths[0] + 1e-30))
        loads = ports.loads(waves, omega)
        stress = waves.stress(depths)
        field = _stress_table(waves, loads, along, stress)
    return free_space | {
        "origin": corners[0].tolist(),
        "step": (sides / (counts - 1)).tolist(),
        "count": counts.tolist(),
        "field": field,
    }


def _quadrature(
    scene: Scene, ports: Ports, omega: np.ndarray, aside: float, depth: float
) -> tuple[float, float]:
    """Return the period and the slowness of the plane waves that reach a box so far away.

    Steep waves alone reach a deep box, and those get less far along the plate. So the number of
    wavenumbers does not grow with the thickness, where the box lies deeper in proportion.
    """
    plate, speed = scene.plate, scene.plate.speeds[-1]
    reach = ports.range(plate, scene.duration)
    if not depth:
        return aside + reach, _SLOWEST_AT_THE_TOP / speed
    widest = aside + ports.spread
    fresnel = np.sqrt(2 * np.pi * speed / (np.abs(omega).min() * depth))
    sine = widest / np.hypot(widest, depth) + _FRESNEL_ZONES * fresnel
    slowness = _SLOWEST * (1 if plate.curvature else min(sine, 1)) / speed
    # A wave must also get back from that depth.
    reach = max(reach - depth, reach / 2) * min(slowness * plate.speed, 1)
    return aside + max(reach, widest + ports.spread), slowness


def returning_waves(scene: Scene, ports: Ports, omega: np.ndarray) -> PlateWaves:
    """Return the plane waves in which the faces send a flaw's echoes back to it."""
    plate, top = scene.plate, scene.box[0, 1]
    # They must leave the flaw after the array's waves have come, and be back before the end.
    period = np.ptp(scene.box[:, 0]) + ports.range(plate, scene.duration) - top
    nearest, slowness = min(top or np.inf, scene.gap), _SLOWEST / plate.speeds[-1]
    return PlateWaves(plate, omega, period, slowness, plate.faded(omega, 2 * nearest))


def plane_wave_tables(scene: Scene, ports: Ports, omega: np.ndarray) -> dict[str, Any]:
    """Return the fields of a `band` for the waves that the faces send back."""
    plate, waves = scene.plate, returning_waves(scene, ports, omega)
    top, bottom = scene.box[:, 1]
    stress = np.array([plate.stress(sign * waves.k, waves.nu) for sign in (1, -1)])
    count = 1 + plate.has_wall
    stress = stress[:, :, :count]
    back = multiples.returns(waves, top, bottom)[
        :, : count * len(waves.nu), : count * len(waves.nu)
    ]
    back[np.abs(back) < 1e-12 * np.abs(back).max()] = 0

    def by_wavenumber(values: np.ndarray, axis: int = 0) -> np.ndarray:
        spare = [(0, 0)] * (values.ndim - 1) + [(0, -len(waves.k) % _WAVENUMBERS_AT_ONCE)]
        return in_lanes(np.moveaxis(np.pad(values, spare), -1, axis))

    return {
        "wavenumbers": -(-len(waves.k) // _WAVENUMBERS_AT_ONCE) * _WAVENUMBERS_AT_ONCE,
        "spacing": 2 * waves.k[0],
        "levels": [top, bottom],
        "nu": by_wavenumber(waves.nu),
        "stress": by_wavenumber(np.moveaxis(stress, 1, 3)),
        "returns": by_wavenumber(back, 1),
    }


def in_lanes(values: np.ndarray) -> np.ndarray:
    """Return the floats of jump.h, from complex values whose last axis is the frequency."""
    return np.ascontiguousarray(np.stack([values.real, values.imag], axis=-2, dtype="f"))


def _stress_table(
    waves: PartWaves, loads: np.ndarray, along: np.ndarray, stress: np.ndarray
) -> np.ndarray:
    """Return each prototype's known field, as the `field` of jump.h."""
    depths = stress.shape[1]
    phases, weights = np.outer(waves.k, along), waves.weights[:, None] / (2 * np.pi)
    cosine, sine = ((weights * each(phases)).astype("f") for each in (np.cos, np.sin))
    table = np.zeros((loads.shape[1], depths, len(along), len(stress), 2, LANES), "f")
    for field, forward, backward in zip(table, *loads, strict=True):
        for number, values in enumerate(stress):
            # σ_xz, and the scalar flux along x, are odd in k.
            sign = -1 if number == len(stress) - 2 else 1
            terms = (forward + sign * backward, cosine), (-1j * (forward - sign * backward), sine)
            for load, matrix in (term for term in terms if term[0].any()):
                loaded = values * load
                parts = np.stack([loaded.real, loaded.imag], axis=1).reshape(-1, len(matrix))
                sums = (parts @ matrix).reshape(depths, 2, LANES, len(along))
                field[:, :, number] += sums.transpose(0, 3, 1, 2)
    return table
