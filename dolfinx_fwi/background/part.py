"""A sound plate under a probe, and the ray paths of its echoes.

Contact, a wedge, water, laws and scans differ here, and in the closed form below this. A path's
time is t = p x + Σ l √(1/c² - p²) over its legs of height l, at the slowness p for which that is
stationary (Fermat). The legs in a couplant count like any other, and those in a pipe spread.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import fresnel

from dolfinx_fwi.background.faces import Faces
from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.background.traces import Pairs
from dolfinx_fwi.case.curvature import Crossing, Lengths
from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.case.materials import HIGHEST_SHEAR_RATIO


class Path(NamedTuple):
    """An echo's legs, each an L or a T wave.

    Attributes:
        plate: One letter for each crossing of the thickness. Without any, it is the surface's
            echo, or in contact the wave that runs straight along the surface.
        couplant: The wave that the firing element sends, and the one that is received.
    """

    plate: str
    couplant: str = "LL"


class _Leg(NamedTuple):
    """So many crossings from one height above the top face to a greater one."""

    crossings: int
    low: Lengths
    high: Lengths
    speed: float


SURFACE = Path("")
WALL = Path("LL")
SECOND_WALL = Path("LLLL")
CONVERTED = Path("LT")


@dataclass(frozen=True)
class Background:
    """An endless plate and the probe on it. Its figures are named as the keys of a case are.

    Attributes:
        faces: What differs from the flat plate, if anything does. Ray times leave that out.
    """

    plate: Plate
    layout: Layout
    faces: Faces | None = None

    @property
    def figures(self) -> dict[str, float]:
        """Those that set the times of its echoes."""
        plate, coupling = self.plate, self.layout.coupling
        figures = {"wave_speed": plate.speed, "thickness": plate.thickness}
        if plate.shear_speed:
            figures["shear_speed"] = plate.shear_speed
        for name in ("height", "angle", "wave_speed", "shear_speed") if coupling else ():
            if (value := getattr(coupling, name)) is not None:
                figures[f"coupling.{name}"] = value
        return figures

    def changed(self, figures: dict[str, float]) -> "Background":
        """Return a copy with other values for some figures."""
        values = self.figures | figures
        speed = values["wave_speed"]
        shear = values.get("shear_speed")
        plate = replace(
            self.plate,
            thickness=values["thickness"],
            speed=speed,
            shear_speed=shear and min(shear, 0.95 * HIGHEST_SHEAR_RATIO * speed),
        )
        pose = {name.partition(".")[2]: figures[name] for name in figures if "." in name}
        if not (pose and self.layout.coupling):
            return Background(plate, self.layout)
        return Background(plate, self.layout.lifted(self.layout.coupling.model_copy(update=pose)))

    @property
    def paths(self) -> list[Path]:
        """Those of the echoes that may be strong, with the surest first."""
        coupling = self.layout.coupling
        paths = [SURFACE] if coupling else []
        if coupling and coupling.shear_speed:
            paths += [Path("", kinds) for kinds in ("TT", "LT", "TL")]
        paths += [WALL, SECOND_WALL]
        if self.plate.shear_speed:
            paths += [CONVERTED, Path("TT")]
        return paths

    def arrivals(self, path: Path, pairs: Pairs) -> np.ndarray:
        """Return when a path's echo arrives in each A-scan.

        Of a law's elements the earliest counts.
        """
        if self.layout.laws is None:
            return self._between(path, *pairs)
        elements = len(self.layout.centers)
        return self.layout.between(self._between(path, *np.indices((elements, elements))), *pairs)

    def _between(self, path: Path, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        plate, layout = self.plate, self.layout
        distances = np.linalg.norm(layout.lateral[first] - layout.lateral[second], axis=-1)
        kinds = [kind for kind in range(len(plate.speeds)) if "LT"[kind] in path.plate]
        legs = [
            _Leg(path.plate.count("LT"[kind]), -plate.thickness, 0.0, plate.speeds[kind])
            for kind in kinds
        ]
        if layout.coupling:
            speeds = dict(zip("LT", layout.coupling.stated[1:], strict=True))
            for element, kind in zip((first, second), path.couplant, strict=True):
                legs.append(_Leg(1, 0.0, layout.heights[element], speeds[kind] or 0.0))
        if not legs:
            return np.asarray(distances / (plate.speed * plate.relative_speed(0, np.ones(1))))
        times, slowness = _fermat_times(legs, distances, layout.curvature)
        # To first order, a texture changes each leg's time by the speed in its direction.
        for wave, leg in zip(kinds * any(plate.texture), legs, strict=False):
            sines = slowness * leg.speed
            own = leg.crossings * plate.thickness / (leg.speed * np.sqrt(1 - sines**2))
            times = times + own * (1 / plate.relative_speed(wave, sines) - 1)
        return times

    def spreading(self, frequencies: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the factor (frequencies, times) by which L waves lag those of endless elements.

        It is Fresnel's integral between two lines of the elements' length, a path R apart.
        """
        layout, speed = self.layout, self.plate.speed
        if not layout.length:
            return np.ones((len(frequencies), len(times)))
        # λ R, summed over the couplant and the plate, is this area rate over the frequency.
        outside = layout.coupling.stated.wave_speed if layout.coupling else speed
        delay = 2 * layout.heights.mean() / outside if layout.coupling else 0.0
        rates = outside**2 * delay + speed**2 * np.maximum(times - delay, 1e-12)
        u = layout.length * np.sqrt(2 * np.outer(frequencies, 1 / rates))
        sine, cosine = fresnel(u)
        ends = (1 - np.exp(-0.5j * np.pi * u**2)) / (1j * np.pi * u)
        return np.asarray(np.sqrt(2j) * (cosine - 1j * sine - ends))


def _fermat_times(
    legs: list[_Leg], distances: np.ndarray, curvature: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and the slownesses of rays through some layers."""
    limit = min((1 + curvature * np.min(leg.low)) / leg.speed for leg in legs)
    slowness = np.full(distances.shape, limit / 2)
    for halving in range(2, 20):
        rays = [Crossing(slowness * leg.speed, leg.low, leg.high, curvature) for leg in legs]
        short = distances - sum(leg.crossings * e.reach for leg, e in zip(legs, rays, strict=True))
        times = slowness * short
        slowness = slowness + np.sign(short) * 0.5**halving * limit
    for leg, ray in zip(legs, rays, strict=True):
        times += leg.crossings * ray.length / leg.speed
    return np.asarray(times), slowness
