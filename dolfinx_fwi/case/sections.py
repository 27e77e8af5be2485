"""The tables of a case. A key that is None takes its value from the capture or a default."""

from typing import Annotated, Any, Literal, Self

import numpy as np
import shapely
from numpy.typing import ArrayLike
from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from dolfinx_fwi.case.drawings import continued, read_rings
from dolfinx_fwi.case.materials import MATERIALS
from dolfinx_fwi.case.media import (
    Cladding,
    Group,
    Region,
    Weld,
    checked_stiffness,
    known_material,
    require_solid,
)
from dolfinx_fwi.case.quantities import (
    Angle,
    Attenuation,
    Bytes,
    Coordinate,
    Cycles,
    Density,
    Duration,
    Frequency,
    Instant,
    Length,
    Modulus,
    Number,
    Point,
    Speed,
    Whole,
)
from dolfinx_fwi.case.shapes import AnyShape, Polygon, union_of
from dolfinx_fwi.case.table import Choice, File, Table

MAX_ELEMENTS = 4096
# Of the radius. In a thicker wall, the waves that go round the bore would count.
_THICKEST_PIPE = 0.5
# In its own sizes: how far a drawn part goes on through an absorbing face.
_GOES_ON = 10.0


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError(f"the first entry must be below the second, not {list(pair)}")
    return pair


_OneOrMore = BeforeValidator(lambda value: value if _is_list(value) else [value])
_OnePairOrMore = BeforeValidator(
    lambda value: [value] if _is_list(value) and len(value) and not _is_list(value[0]) else value
)
_PerAxis = Field(min_length=1, max_length=2)
Count = Annotated[Whole, Field(ge=1)]
Degree = Annotated[Whole, Field(ge=1, le=4)]
Weight = Annotated[Number, Field(ge=0)]
Width = Annotated[Coordinate, Field(ge=0)]
Figure = Literal["wave_speed", "shear_speed", "gains", "delays", "echo_loss"]
Refined = Literal["pulse", "gains", "delays"]
Band = Annotated[tuple[Frequency, Frequency], AfterValidator(_rising)]
Window = Annotated[tuple[Instant, Instant], AfterValidator(_rising)]
Faces = Annotated[tuple[Group, ...], _OneOrMore]
Elements = Annotated[tuple[Count, ...], Field(min_length=1), _OneOrMore]


class Specimen(Table):
    """The part: a box of material, less the known voids."""

    size: Annotated[tuple[Length, ...], Field(min_length=1, max_length=3)] | None = None
    origin: Point | None = None
    radius: Length | None = None
    material: Annotated[str, Choice] | None = None
    density: Density = 2700.0
    wave_speed: Speed | None = None
    shear_speed: Speed | None = None
    stiffness: tuple[tuple[Modulus, ...], ...] | None = None
    orientation: Annotated[tuple[Angle, ...], _OneOrMore] | None = None
    attenuation: Attenuation = 0.0
    attenuation_frequency: Annotated[Frequency, Field(gt=0)] | None = None
    fixed: Faces = ()
    absorbing: Faces = ()
    known: tuple[AnyShape, ...] = ()
    regions: tuple[Region, ...] = ()
    weld: Weld | None = None
    cladding: Cladding | None = None
    tolerance: Length | None = None
    # A drawing is read into the keys above, so a case that is stored needs no other file.
    outline: File | None = Field(None, exclude=True)
    unit: Length | None = Field(None, exclude=True)

    _check_material = field_validator("material")(known_material)
    _check_stiffness = field_validator("stiffness")(checked_stiffness)

    @model_validator(mode="after")
    def _read_the_drawing(self) -> Self:
        if self.outline is None:
            if self.unit:
                raise ValueError("unit is that of a drawing. Give outline too, or remove it")
            return self
        if self.size and not (self.origin and len(self.size) == 2):
            raise ValueError("size picks a box from the drawing. Give two sizes, and its origin")
        outer, *bores = read_rings(self.outline, self.unit)
        keys: dict[str, Any] = {"outline": None, "unit": None}
        if not self.size:
            box = np.array([outer.min(axis=0), outer.max(axis=0)])
            keys["origin"] = tuple(box[0].tolist())
            keys["size"] = tuple(np.ptp(box, axis=0).tolist())
            # An absorbing layer lies outside the box, and must not be void.
            area = continued(
                shapely.Polygon(outer), box, self.absorbing, _GOES_ON * max(keys["size"])
            )
            outer = shapely.get_coordinates(area.exterior)[:-1]
        voids = (~Polygon(points=outer.tolist()), *(Polygon(points=e.tolist()) for e in bores))
        keys["known"] = (*voids, *self.known)
        vars(self).update(keys)
        self.model_fields_set.update(keys)
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.orientation and not (self.stiffness and len(self.orientation) in (1, 3)):
            raise ValueError("orientation turns a stiffness, by one angle or by three. Give both")
        if self.stiffness and (self.wave_speed or self.shear_speed):
            raise ValueError("stiffness replaces wave_speed and shear_speed. Give one or the other")
        if not self.stiffness:
            require_solid(*self.stated[1:])
        if self.radius and self.size and len(self.size) != 2:
            raise ValueError("radius bends a section, which has two sizes. Give its arc and wall")
        if self.radius and self.size and self.size[1] > _THICKEST_PIPE * self.radius:
            raise ValueError(
                f"radius is {self.radius:g} m, and the wall {self.size[1]:g} m. Give the outer "
                "radius with its unit; the wall may be half of it"
            )
        return self

    @property
    def curvature(self) -> float:
        """Of the top face; 0 for a plate."""
        return 1 / self.radius if self.radius else 0.0

    @property
    def stated(self) -> tuple[float, float | None, float | None]:
        """Density, wave speed and shear speed: the keys where given, else the material's."""
        if self.material is None:
            return self.density, self.wave_speed, self.shear_speed
        usual = MATERIALS[self.material]
        density = self.density if "density" in self.model_fields_set else usual.density
        return density, self.wave_speed or usual.wave_speed, self.shear_speed or usual.shear_speed

    @property
    def box(self) -> np.ndarray:
        """Lowest and highest corner, (2, dimension)."""
        assert self.size is not None
        low = np.array(self.origin or np.zeros(len(self.size)))
        return np.array([low, low + self.size])

    @property
    def dimension(self) -> int:
        """1, 2 or 3."""
        return int(self.box.shape[1])

    @property
    def up(self) -> int:
        """The axis that points out of the top face: y, or x in 1D."""
        return min(1, self.box.shape[1] - 1)

    @property
    def thickness(self) -> float:
        """Distance from the top face to the bottom face."""
        return float(np.ptp(self.box[:, self.up]))

    def clipped(self, corners: ArrayLike) -> np.ndarray:
        """Return the part of the box between two corners, (2, dimension)."""
        return np.clip(np.sort(corners, axis=0), *self.box)

    def is_material(self, points: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """Return whether points lie in the box and in no known void, to within `margin`."""
        low, high = self.box
        margin += 1e-9 * self.thickness
        inside = np.all((points >= low - margin) & (points <= high + margin), axis=1)
        known = union_of(self.known)
        return inside if known is None else inside & (known.distance(points) > -margin)


class Law(Table):
    """Elements that fire together, each with a delay and a weight."""

    delays: tuple[Instant, ...]
    weights: tuple[Number, ...] | None = None


class Array(Table):
    """The probe. In 3D, `elements`, `pitch` and `width` may give x and z apart."""

    elements: Annotated[tuple[Count, ...], _PerAxis, _OneOrMore] | None = None
    pitch: Annotated[tuple[Length, ...], _PerAxis, _OneOrMore] | None = None
    width: Annotated[tuple[Width, ...], _PerAxis, _OneOrMore] | None = None
    center: Annotated[Point, _OneOrMore] | None = None
    positions: Annotated[tuple[Point, ...], Field(min_length=1)] | None = None
    on_surface: bool = False
    polarisation: Annotated[Literal["normal", "horizontal"], Choice] = "normal"
    sending: Elements | None = None
    receiving: Elements | None = None
    plane_waves: Annotated[tuple[Annotated[Angle, Field(gt=-90, lt=90)], ...], _OneOrMore] = ()
    laws: tuple[Law, ...] = ()
    scan: Annotated[tuple[Coordinate, ...], _OneOrMore] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.positions and (self.elements or self.pitch or self.center):
            raise ValueError("positions replaces elements, pitch and center. Give one or the other")
        count = np.prod(self.elements or len(self.positions or ()), dtype=float)
        if count * max(len(self.scan), 1) > MAX_ELEMENTS:
            raise ValueError(f"elements: the limit is {MAX_ELEMENTS}, in a whole scan. Use fewer")
        return self


class Pulse(Table):
    """The force on a firing element: a burst, or samples from a file."""

    frequency: Annotated[Frequency, Field(gt=0)] | None = None
    cycles: Annotated[Cycles, Field(ge=1, le=100)] = 2.0
    file: File | None = None


class Time(Table):
    """How long, and in what steps, waves are followed."""

    duration: Duration | None = None
    step: Duration | None = None
    sample_step: Duration | None = None


class Reference(Table):
    """The boundary-conforming mesh of `simulate`, and the noise that it adds."""

    cell_size: Length | None = None
    degree: Degree | None = None
    noise: Weight = 0.0
    seed: Annotated[Whole, Field(ge=0)] = 0


class Mesh(Table):
    """The mesh on which waves run during an inversion."""

    cell_size: Length | None = None
    degree: Degree | None = None
    mass: Annotated[Literal["lumped", "consistent"], Choice] = "lumped"
    tree_depth: Annotated[Whole, Field(ge=0, le=10)] | None = None
    alpha: Annotated[Number, Field(gt=0, lt=1)] = 1e-4
    absorbing_layer: Length | None = None
    file: File | None = None
    unit: Length = 1.0


class Data(Table):
    """Which traces count, and how measured and simulated ones are processed."""

    calibrate: Annotated[Literal["none", "back_wall", "amplitude"], Choice] | None = None
    hold: Annotated[tuple[Annotated[Figure, Choice], ...], _OneOrMore] = ()
    gains: tuple[Annotated[Number, Field(gt=0)], ...] | None = None
    delays: tuple[Instant, ...] | None = None
    echo_loss: Annotated[Number, Field(gt=0, le=30)] | None = None
    band: Band | None = None
    window: Annotated[tuple[Window, ...], Field(min_length=1), _OnePairOrMore] | None = None
    mute: bool | None = None
    surface_speed: Speed | None = None
    dead_elements: Annotated[tuple[Count, ...], _OneOrMore] = ()
    firings: Count | None = None
    frame: Annotated[Count | Literal["all"], Choice] = 1
    sequence: Count | None = None


class Inversion(Table):
    """What is sought, where, and how."""

    scaling: Annotated[Literal["rho", "c", "rhoc", "separate"], Choice] = "rho"
    iterations: Annotated[Whole, Field(ge=0, le=100_000)] = 25
    bounds: Annotated[tuple[Weight, Weight], AfterValidator(_rising)] | None = None
    region: tuple[Point, Point] | None = None
    space: Annotated[Literal["cg", "dg"], Choice] | None = None
    cell_size: Length | None = None
    misfit: Annotated[Literal["l2", "correlation"], Choice] = "l2"
    bands: Annotated[tuple[Band, ...], _OnePairOrMore] | None = None
    smoothing: Width | None = None
    total_variation: Weight | None = None
    tikhonov: Weight | None = None
    refine: Annotated[tuple[Annotated[Refined, Choice], ...], _OneOrMore] = ()
    start: File | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.bounds and not self.bounds[0] <= 1 <= self.bounds[1] <= 10:
            raise ValueError("bounds must include 1, the sound material, and stay below 10")
        return self


class Solver(Table):
    """How the work is laid on the machine."""

    stepper: Annotated[Literal["tuned", "petsc"], Choice] = "tuned"
    box: bool | None = None
    domains: Count | None = None
    memory: Bytes | None = None
    snapshot_interval: Count | None = None
