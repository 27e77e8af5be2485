"""The regions of a case, and the wedge or the water under its probe, as bodies to be meshed."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from dolfinx_fwi.background.couplant import NEPERS_PER_DECIBEL
from dolfinx_fwi.case.case import key_error
from dolfinx_fwi.case.curvature import plane_heights
from dolfinx_fwi.case.media import Coupling, Region
from dolfinx_fwi.case.shapes import Polygon, Rectangle, Shape
from dolfinx_fwi.case.table import nearest
from dolfinx_fwi.fem.domain import Domain
from dolfinx_fwi.fem.medium import NO_SEGMENTS, Body
from dolfinx_fwi.physics.anisotropic import AnisotropicWaves
from dolfinx_fwi.physics.elastic import ElasticWaves
from dolfinx_fwi.physics.liquid import LiquidWaves
from dolfinx_fwi.physics.scalar import ScalarWaves
from dolfinx_fwi.physics.waves import Waves
from dolfinx_fwi.planning.experiment import Experiment

# In the couplant's wavelengths: its dampers, and the room between them and the array's waves.
_DAMPER, _DAMPER_IN_A_LIQUID, _ROOM = 3.5, 5.0, 1.0
# The sole reaches as far as rays that leave the array's ends by this much beyond its normal.
_FAN = np.radians(16)
# In those wavelengths: above a pipe, a wedge's face is unrolled into facets of this length.
_FACET = 1.5


def _physics(experiment: Experiment, table: Region | Coupling) -> Waves:
    if isinstance(table, Region) and table.stiffness and table.density:
        matrix, dimension = np.array(table.stiffness), experiment.specimen.dimension
        if experiment.components == 1 or len(matrix) < 3 * (dimension - 1):
            message = "a stiffness needs an elastic part, and in 3D a 6 × 6 matrix."
            raise key_error(experiment.case, "specimen.regions", message)
        turn = (table.orientation or 0.0,)
        waves = AnisotropicWaves.from_voigt(table.density, matrix, turn, dimension)
        return replace(waves, attenuation=(table.attenuation or 0) * NEPERS_PER_DECIBEL)
    if not (table.material or table.wave_speed):
        return experiment.physics
    density, speed, shear = table.stated
    loss = (table.attenuation or 0) * NEPERS_PER_DECIBEL
    if experiment.components == 1:
        return ScalarWaves(density, speed, attenuation=loss)
    if shear:
        return ElasticWaves(density, speed, shear, attenuation=loss)
    return LiquidWaves(density, speed, attenuation=loss)


def regions(experiment: Experiment, own: Domain | None) -> tuple[Body, ...]:
    """Return the bodies of `specimen.regions`. A liquid in an elastic part always slides."""
    case, bodies = experiment.case, []
    for number, region in enumerate(case.specimen.regions, 1):
        key, physics = f"specimen.regions[{number}]", _physics(experiment, region)
        slides = experiment.components > 1 and (
            region.interface == "sliding" or isinstance(physics, LiquidWaves)
        )
        if (own is not None or experiment.specimen.dimension != 2) and (slides or region.proud):
            raise key_error(case, key, "must be a welded solid in your own mesh, and in 1D or 3D.")
        shape = region.within or (own.groups if own else {}).get(region.group or "")
        if shape is None:
            names = (
                nearest(region.group or "", own.groups) if own and own.groups else "Give mesh.file."
            )
            raise key_error(case, f"{key}.group", f"no physical group {region.group!r}. {names}")
        seam = _seam(shape) if slides else NO_SEGMENTS
        if seam is None:
            message = "slides on sides along x and y alone. Make it such a rectangle or polygon."
            raise key_error(case, key, message)
        if region.proud and physics is experiment.physics:
            # Its outline inside the part divides nothing, and would only make for slivers.
            box = experiment.specimen.box
            shape -= Rectangle(center=box.mean(axis=0), size=np.ptp(box, axis=0))
        bodies.append(Body(physics, shape, region.proud, seam))
    return tuple(bodies)


def _seam(shape: Shape) -> np.ndarray | None:
    if isinstance(shape, Rectangle) and not shape.angle:
        corners = shape.center + np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * shape.size / 2
    elif isinstance(shape, Polygon):
        corners = np.array(shape.points)
    else:
        return None
    segments = _around(corners @ [1, 1j])
    turns = np.diff(segments) / np.abs(np.diff(segments))
    return segments if np.abs(turns.real * turns.imag).max() < 1e-9 else None


def _around(corners: np.ndarray) -> np.ndarray:
    return np.array(list(pairwise([*corners, corners[0]])))


def couplants(experiment: Experiment) -> tuple[Body, ...]:
    """Return as much couplant under each probe as its waves cross, with dampers at the ends."""
    layout, case = experiment.layout, experiment.case
    if layout.coupling is None:
        return ()
    physics, level = _physics(experiment, layout.coupling), experiment.specimen.box[1, 1]
    if experiment.level < level:
        raise key_error(
            case,
            "coupling",
            "can be meshed only where no metal stands higher than the face under it. Lower the "
            "box's top to that face, or use a probe in contact. `inspect` needs neither.",
        )
    wavelength, bodies = physics.speed / experiment.frequency, list[Body]()
    liquid = isinstance(physics, LiquidWaves)
    layer = (_DAMPER_IN_A_LIQUID if liquid else _DAMPER) * wavelength
    margin = layer + _ROOM * wavelength
    for probe in np.unique(layout.probes):
        corners = _corners_of_a_couplant(experiment, probe, margin, wavelength)
        left, right = corners[:2].real
        sides = _around(corners)
        shape = Polygon(points=corners.view(float).reshape(-1, 2))
        if any(other.seam[0, 0].real < right and left < other.seam[0, 1].real for other in bodies):
            raise key_error(
                case,
                "coupling",
                "these probes' wedges overlap, so only a plain plate can bear them.",
            )
        dampers = sides[1:] if liquid else sides[[1, -1]]
        bodies.append(Body(physics, shape, True, sides[:1], dampers, layer))
    return tuple(bodies)


def _corners_of_a_couplant(
    experiment: Experiment, probe: int, margin: float, wavelength: float
) -> np.ndarray:
    """Return the corners as x + iy, anticlockwise from the left end of its sole."""
    layout, level = experiment.layout, experiment.specimen.box[1, 1]
    x, y = layout.centers[layout.probes == probe].T
    normal = layout.normals[layout.probes == probe][len(x) // 2]
    tilt = np.arcsin(normal[0])
    room = margin + layout.widths.max() / 2
    feet = x + np.outer(np.tan(np.clip(tilt + np.array([-_FAN, _FAN]), -1.2, 1.2)), y - level)
    left = min(x.min(), feet.min()) - room
    right = max(x.max(), feet.max()) + room
    # The face that bears the elements is level beyond where it nears the sole, or ends.
    lowest = (y.min() - level) / 3
    highest = y.max() - level + room * abs(normal[0])
    if experiment.is_immersed:
        top = np.array([right, left]) + 1j * (y.max() + margin)
    elif layout.curvature:
        along = np.linspace(right, left, int((right - left) / (_FACET * wavelength)) + 2)
        middle = complex(x[len(x) // 2], y[len(x) // 2] - level)
        rises = plane_heights(along, middle, tilt, layout.curvature)
        top = along + 1j * (level + rises.clip(lowest, highest))
    else:
        ends = np.array([right, left])
        rises = np.clip(y[0] - level + (ends - x[0]) * np.tan(tilt), lowest, highest)
        bends = x[0] + (rises - y[0] + level) / np.tan(tilt) if tilt else ends
        top = np.array([right, *bends, left]) + 1j * (level + rises.repeat(2))
        top = top[np.abs(np.diff(top, prepend=np.inf)) > 1e-3 * wavelength]
    return np.array([complex(left, level), complex(right, level), *top])
