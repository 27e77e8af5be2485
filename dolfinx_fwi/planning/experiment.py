"""The part, the probe on it and the waves in it: what is known before any mesh is chosen."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_fwi.background.faces import Faces
from dolfinx_fwi.background.metal import Metal
from dolfinx_fwi.background.part import Background
from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.case.case import UNITS_HINT, Case, key_error
from dolfinx_fwi.case.curvature import chord, least_path, stretch
from dolfinx_fwi.case.firing import stated_laws
from dolfinx_fwi.case.layout import Layout, place_array
from dolfinx_fwi.case.sections import Specimen
from dolfinx_fwi.data.pulse_file import read_wavelet
from dolfinx_fwi.data.wavelet import Wavelet, burst
from dolfinx_fwi.physics.elastic import ElasticWaves
from dolfinx_fwi.physics.scaling import GammaLaw
from dolfinx_fwi.physics.waves import Waves
from dolfinx_fwi.planning.material import attenuated, shear_speed_of, stated_physics
from dolfinx_fwi.planning.setup import stated_coupling

MAX_WAVELENGTHS = 3000
MAX_PERIODS = 20_000
COORDINATES = {1: ("depth",), 2: ("offset", "depth"), 3: ("offset", "depth", "across")}


@dataclass(frozen=True)
class Experiment:
    """An array on a part.

    Attributes:
        case: As it was asked for.
        frequency: The middle of the band that counts.
        faces: As they are drawn or have been fitted, if they are not flat.
        texture: Of a rolled plate, as `Plate` has it.
        metal: Its cladding and its weld metal, once those have been fitted.
    """

    case: Case
    physics: Waves
    layout: Layout
    frequency: float
    faces: Faces | None = None
    texture: tuple[float, float] = (0.0, 0.0)
    metal: Metal = ()

    def __post_init__(self) -> None:
        if self.specimen.radius and not isinstance(self.physics, ElasticWaves):
            message = "needs an isotropic, elastic part. Give it a material, or both speeds."
            raise key_error(self.case, "specimen.radius", message)

    @property
    def specimen(self) -> Specimen:
        """The part's geometry."""
        return self.case.specimen

    @property
    def wavelength(self) -> float:
        """Of the fastest wave, at the middle frequency."""
        return self.physics.speed / self.frequency

    @property
    def shortest_wavelength(self) -> float:
        """Of the slowest wave, at the middle frequency."""
        return self.physics.slowest_speed / self.frequency

    @property
    def components(self) -> int:
        """Of the displacement."""
        return math.prod(self.physics.shape(self.specimen.dimension))

    @property
    def plate(self) -> Plate:
        """An endless plate of the part's thickness and material."""
        physics, thickness = self.physics, self.specimen.thickness
        shear = shear_speed_of(physics)
        material = physics.density, physics.speed, shear, physics.decay_rate, self.texture
        return Plate(thickness, *material, self.layout.curvature)

    @property
    def background(self) -> Background:
        """That plate under the probe."""
        return Background(self.plate, self.layout, self.faces)

    def wall_depth(self, x: np.ndarray | float) -> np.ndarray:
        """Return the depth of the back wall at some places."""
        return (
            self.faces.wall.depth(x) if self.faces else np.full(np.shape(x), self.plate.thickness)
        )

    @property
    def first_wall_time(self) -> float:
        """No echo from the back wall arrives earlier."""
        least = self.wall_depth(self.faces.places if self.faces else 0.0).min()
        own = np.arange(len(self.layout.centers))
        return float(self.layout.front_times(own, own).min() + 2 * least / self.plate.speed)

    def with_thickness(self, thickness: float) -> "Experiment":
        """Return the experiment on a plate of another thickness. The top face stays where it is."""
        specimen, up = self.specimen, self.specimen.up
        if thickness == specimen.thickness:
            return self
        box, size = specimen.box, list(specimen.size or ())
        size[up], box[0, up] = thickness, box[1, up] - thickness
        case = self.case.updated(specimen={"size": size, "origin": box[0].tolist()})
        return replace(self, case=case)

    def calibrated(self, found: Calibration) -> "Experiment":
        """Return the experiment with the figures that a calibration has found."""
        background = found.applied_to(self.background)
        plate = background.plate
        physics = replace(self.physics, speed=plate.speed, density=plate.density)
        if isinstance(physics, ElasticWaves) and plate.shear_speed:
            physics = replace(physics, shear_speed=plate.shear_speed)
        fitted = Experiment(
            self.case,
            physics,
            background.layout,
            self.frequency,
            found.faces or self.faces,
            found.texture,
            found.metal,
        )
        return fitted.with_thickness(found.thickness) if found.thickness else fitted

    @property
    def is_immersed(self) -> bool:
        """Whether the couplant is a liquid."""
        return bool(self.layout.coupling and not self.layout.coupling.shear_speed)

    @property
    def _slowness(self) -> float:
        """Along the surface, of the wave that the array sends along its normal."""
        layout, middle = self.layout, np.count_nonzero(self.layout.probes == 0) // 2
        sine = layout.normals[middle, 0] * stretch(layout.heights[middle], layout.curvature)
        return float(sine / layout.coupling.stated.wave_speed) if layout.coupling else 0.0

    @property
    def is_oblique(self) -> bool:
        """Whether that wave meets the surface beyond the critical angle, and enters as shear."""
        return abs(self._slowness) * self.physics.speed > 1

    @property
    def main_speed(self) -> float:
        """Of that wave in the part."""
        return self.plate.speeds[-1] if self.is_oblique else self.physics.speed

    @property
    def beam_angle(self) -> float:
        """That wave's angle to the normal in the part, in radians, positive towards higher x."""
        return math.asin(max(-1.0, min(1.0, self._slowness * self.main_speed)))

    def travel_times(self, points: np.ndarray, speed: float) -> np.ndarray:
        """Return the times, (ports, points), for waves of that speed in the part.

        They refract at a couplant.
        """
        layout = self.layout
        if layout.coupling is None and not layout.curvature:
            times = self.physics.travel_times(layout.centers, points) * self.physics.speed / speed
            return layout.earliest(times)
        aside = np.abs(points[:, 0] - layout.centers[:, :1]).astype("f")
        below = np.minimum(points[:, 1] - self.level, -1e-9).astype("f")
        if layout.coupling is None:
            return layout.earliest(chord(aside, below, layout.curvature)[0] / speed)
        ratio, heights = speed / layout.coupling.stated.wave_speed, layout.heights.astype("f")
        paths = least_path(aside, (heights[:, None], below), ratio, layout.curvature)
        return layout.earliest(paths / speed)

    def from_array(self, points: ArrayLike) -> np.ndarray:
        """Return the offset from the array's centre, the depth and, in 3D, the offset along z.

        Offsets rise with the element numbers. In 1D there is the depth alone.
        """
        origin, signs = self._frame()
        return np.asarray((points - origin) * signs)

    def in_case(self, points: ArrayLike) -> np.ndarray:
        """Return the inverse of `from_array`."""
        origin, signs = self._frame()
        return np.asarray(origin + signs * points)

    def _frame(self) -> tuple[np.ndarray, np.ndarray]:
        centers, up = self.layout.centers, self.specimen.up
        origin = (centers.min(axis=0) + centers.max(axis=0)) / 2
        signs = np.where(centers[self.layout.probes == 0][-1] < centers[0], -1, 1)
        origin[up], signs[up] = self.level, -1
        return origin, signs

    @property
    def level(self) -> float:
        """The height of the face under the probe. For elements on any other, that of the top."""
        layout, specimen = self.layout.flat or self.layout, self.specimen
        top, heights = float(specimen.box[1, specimen.up]), layout.centers[:, specimen.up]
        if not (layout.lies_on_a_face and np.all(layout.normals[:, specimen.up] < 0)):
            return top
        aside = np.abs(layout.lateral - layout.lateral.mean(axis=0)).sum(axis=1)
        level = float(heights[aside <= aside.min() * (1 + 1e-6)].mean())
        return top if top - level < 1e-4 * specimen.thickness else level

    @property
    def bounds(self) -> np.ndarray:
        """The least and the greatest x and depth of a section, finite where it absorbs."""
        (left, bottom), (right, top) = self.specimen.box
        absorbs = np.isin([["left", "top"], ["right", "bottom"]], self.specimen.absorbing)
        limits = [[left, self.level - top], [right, self.level - bottom]]
        return np.where(absorbs, limits, [[-np.inf], [np.inf]])

    def ranges(self, corners: np.ndarray) -> dict[str, list[float]]:
        """Return a box's extent along each of those coordinates, by name."""
        extents = np.sort(self.from_array(corners), axis=0).T.tolist()
        return dict(zip(COORDINATES[self.specimen.dimension], extents, strict=True))

    def describe(self, point: ArrayLike) -> str:
        """Return a place in an inspector's words."""
        names = COORDINATES[self.specimen.dimension]
        lengths = zip(names, 1e3 * self.from_array(point), strict=True)
        return ", ".join(f"{name} {length:.1f} mm" for name, length in lengths)


def stated_experiment(case: Case, law: GammaLaw | None = None) -> tuple[Experiment, Wavelet]:
    """Return the experiment and the pulse of a simulation, which the case alone gives."""
    require_size(case)
    physics = stated_physics(case, law=law)
    pulse = stated_pulse(case)
    if pulse is None:
        raise key_error(case, "pulse.frequency", "is missing. Add it, or give pulse.file.")
    if case.coupling.is_given:
        if not physics.shape(case.specimen.dimension):
            raise key_error(case, "coupling", "needs an elastic part. Add specimen.shear_speed.")
        case = case.updated(coupling=stated_coupling(case).given)
    layout, frequency = place_array(case), case.pulse.frequency or pulse.frequency
    first = (layout.flat or layout).centers[layout.probes == 0, 0]
    speed = layout.coupling.stated.wave_speed if layout.coupling else physics.speed
    laws = stated_laws(case, np.abs(first - first[0]), speed)
    layout = layout.firing(laws and laws.repeated(layout.probes.max() + 1))
    require_sane_scales(case, physics.speed, frequency)
    return Experiment(case, attenuated(physics, case, frequency), layout, frequency), pulse


def stated_pulse(case: Case) -> Wavelet | None:
    """Return the pulse of `[pulse]`, if it describes one."""
    if case.pulse.file is not None:
        return read_wavelet(case.pulse.file)
    return burst(case.pulse.frequency, case.pulse.cycles) if case.pulse.frequency else None


def require_size(case: Case) -> None:
    """Everything else is placed on the specimen's box."""
    if case.specimen.size is None:
        raise key_error(case, "specimen.size", "is missing. Add it, or give mesh.file.")


def require_sane_scales(case: Case, speed: float, frequency: float) -> None:
    """Catch millimetres typed as metres, and their like, before anything is sized by them."""
    wavelengths = max(case.specimen.size or ()) * frequency / speed
    if not 0.05 < wavelengths < MAX_WAVELENGTHS:
        pulse = "pulse.file" if case.pulse.file and not case.pulse.frequency else "pulse.frequency"
        size = "mesh.unit" if case.mesh.file else "specimen.size"
        raise key_error(
            case,
            f"{size}, specimen.wave_speed, {'data.band' if case.data.band else pulse}",
            f"{max(case.specimen.size or ()):g} m is {wavelengths:.3g} wavelengths at "
            f"{speed:g} m/s and {frequency:g} Hz; it must be 0.05 to {MAX_WAVELENGTHS}. "
            f"{UNITS_HINT}",
        )
    periods = (case.time.duration or 1 / frequency) * frequency
    if not 0.5 < periods < MAX_PERIODS:
        raise key_error(
            case,
            "time.duration",
            f"{case.time.duration:g} s is {periods:.3g} periods; "
            f"it must be 0.5 to {MAX_PERIODS}. {UNITS_HINT}",
        )
    widest = max(case.array.width or (0.0,))
    if widest > max(case.specimen.size or ()):
        raise key_error(
            case, "array.width", f"{widest:g} m is wider than the specimen. {UNITS_HINT}"
        )
