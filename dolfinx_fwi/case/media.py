"""The tables that describe materials: a region of the part, and what lies under the probe."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from dolfinx_fwi.case.materials import COLUMNAR, HIGHEST_SHEAR_RATIO, MATERIALS, Material
from dolfinx_fwi.case.quantities import (
    Angle,
    Attenuation,
    Coordinate,
    Density,
    Length,
    Modulus,
    Speed,
)
from dolfinx_fwi.case.shapes import AnyShape
from dolfinx_fwi.case.table import Choice, Table, canonical, nearest

# A mesh's physical group may have a number and no name.
Group = Annotated[str, BeforeValidator(lambda n: str(n) if isinstance(n, int) else canonical(n))]


def known_material(name: str | None) -> str | None:
    """Return the name as it is spelt in `MATERIALS`."""
    name = "aluminium" if name == "aluminum" else name
    if name is not None and name not in MATERIALS:
        raise ValueError(f"unknown material {name!r}. {nearest(name, MATERIALS)}")
    return name


def _known_metal(name: str | None) -> str | None:
    """Return the material's name of a weld or of cladding, which may be columnar."""
    solids = [*COLUMNAR, *(each for each in MATERIALS if MATERIALS[each].shear_speed)]
    name = "aluminium" if name == "aluminum" else name
    if name is not None and name not in solids:
        raise ValueError(f"{name!r} is no named solid. {nearest(name, solids)}")
    return name


def require_solid(speed: float | None, shear: float | None) -> None:
    """Refuse speeds that no solid has."""
    if speed and shear and shear >= HIGHEST_SHEAR_RATIO * speed:
        raise ValueError(
            f"shear_speed: no solid has {shear:g} m/s beside a wave_speed of {speed:g} m/s. It "
            f"must be below {HIGHEST_SHEAR_RATIO * speed:.0f} m/s, and is about half in metals"
        )


def checked_stiffness(rows: tuple[tuple[float, ...], ...] | None) -> Any:
    """Refuse a matrix that no solid has."""
    if rows is None:
        return None
    if len(rows) not in (3, 6) or any(len(row) != len(rows) for row in rows):
        raise ValueError("give the 6 × 6 matrix in Voigt's order, or 3 × 3 for xx, yy and xy")
    matrix = np.array(rows)
    if not np.allclose(matrix, matrix.T, rtol=1e-6) or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise ValueError("a solid's matrix is symmetric and positive definite. Check it")
    return rows


class _Substance(Table):
    material: Annotated[str, Choice] | None = None
    density: Density | None = None
    wave_speed: Speed | None = None
    shear_speed: Speed | None = None
    attenuation: Attenuation | None = None

    _check_material = field_validator("material")(known_material)

    @model_validator(mode="after")
    def _check_speeds(self) -> Self:
        if self.material or self.wave_speed:
            require_solid(*self.stated[1:])
        return self

    @property
    def stated(self) -> Material:
        """The keys where given, else the material's. The density is that of the closest one."""
        speed = self.wave_speed or MATERIALS[self.material or "water"].wave_speed
        if self.material:
            usual = MATERIALS[self.material]
        else:
            usual = min(MATERIALS.values(), key=lambda each: abs(each.wave_speed - speed))
            usual = usual._replace(shear_speed=None)
        return Material(self.density or usual.density, speed, self.shear_speed or usual.shear_speed)


class Region(_Substance):
    """A part of the specimen that is of another material, such as cladding or a weld."""

    within: AnyShape | None = None
    group: Group | None = None
    interface: Annotated[Literal["welded", "sliding"], Choice] = "welded"
    proud: bool = False
    stiffness: tuple[tuple[Modulus, ...], ...] | None = None
    orientation: Angle | None = None

    _check_stiffness = field_validator("stiffness")(checked_stiffness)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.within is None) == (self.group is None):
            raise ValueError("give the shape that it lies within, or a mesh's group, but not both")
        if self.stiffness and (self.material or self.wave_speed or not self.density):
            raise ValueError("stiffness goes with a density, in place of a material and its speeds")
        if self.orientation is not None and not self.stiffness:
            raise ValueError("orientation turns a stiffness. Give both")
        if not (self.material or self.wave_speed or self.stiffness or self.proud):
            raise ValueError("give its material, its wave_speed or its stiffness")
        return self


class Weld(Table):
    """A butt weld, as its drawing has it. Its cap, its root and any mismatch are fitted.

    Args:
        center: The offset of its centre line from below the array's centre.
        bevel: In degrees, on each side.
        root_gap: Between the two plates, at the back wall.
        material: Of the weld metal, if it is not the part's.
    """

    center: Coordinate
    bevel: Annotated[Angle, Field(ge=0, le=60)] = 30.0
    root_gap: Annotated[Coordinate, Field(ge=0, le=0.1)] = 0.002
    material: Annotated[str, Choice] | None = None

    _check_material = field_validator("material")(_known_metal)

    def half_width(self, height: float) -> float:
        """Return the groove's half width at some height above the back wall."""
        return self.root_gap / 2 + height * math.tan(math.radians(self.bevel))


class Cladding(Table):
    """A layer on the back wall, which counts in the part's thickness. Its figures are fitted."""

    thickness: Length
    material: Annotated[str, Choice] = "austenitic_weld"

    _check_material = field_validator("material")(_known_metal)


class Coupling(_Substance):
    """A wedge, or a water path, between the probe and the part.

    Args:
        material: Such as "rexolite" or "water". Without a shear speed it is a liquid.
        angle: Of the array to the surface, in degrees; positive if it rises with the elements.
        height: Of the first element's middle above the surface.
    """

    angle: Annotated[Angle, Field(gt=-80, lt=80)] | None = None
    height: Length | None = None

    @property
    def is_given(self) -> bool:
        """Whether it says anything; otherwise the probe is in contact."""
        return bool(self.given)

    @property
    def given(self) -> dict[str, Any]:
        """The keys that have a value."""
        return {name: value for name, value in dict(self).items() if value is not None}
