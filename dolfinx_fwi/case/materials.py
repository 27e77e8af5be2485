"""Named materials. The figures are typical; calibration finds a part's own."""

from typing import NamedTuple


class Material(NamedTuple):
    """SI units. A liquid has no shear speed."""

    density: float
    wave_speed: float
    shear_speed: float | None


MATERIALS = {
    "steel": Material(7850, 5920, 3240),
    "stainless_steel": Material(7900, 5740, 3130),
    "aluminium": Material(2700, 6350, 3110),
    "titanium": Material(4500, 6100, 3120),
    "copper": Material(8930, 4700, 2270),
    "rexolite": Material(1050, 2330, 1160),
    "acrylic": Material(1180, 2730, 1370),
    "water": Material(1000, 1480, None),
    "concrete": Material(2400, 4200, 2500),
}
# Metal whose grains are columns: its density, and C11, C13, C33 and C44 with the axis 3 along them.
# These are of type 316 weld metal, from Ogilvy, NDT International 18 (1985).
COLUMNAR = {"austenitic_weld": (7900, (263e9, 145e9, 216e9, 129e9))}
# Beyond this ratio of shear to longitudinal speed, the bulk modulus would be negative.
HIGHEST_SHEAR_RATIO = 0.75**0.5
# In m/s: a couplant that is faster is a solid.
FASTEST_LIQUID = 2000
# The speed of surface waves over that of shear waves, in most solids.
SURFACE_TO_SHEAR = 0.93


def closest_solid(wave_speed: float) -> Material:
    """Return the named solid whose wave speed is nearest."""
    solids = (each for each in MATERIALS.values() if each.shear_speed)
    return min(solids, key=lambda material: abs(material.wave_speed - wave_speed))


def usual_shear_speed(wave_speed: float) -> int:
    """Return a shear speed in the ratio that the closest solid has."""
    alike = closest_solid(wave_speed)
    return round(wave_speed * (alike.shear_speed or 0) / alike.wave_speed)


def constants_of(name: str) -> tuple[float, ...]:
    """Return C11, C13, C33 and C44 of any named solid, over its density."""
    if name in COLUMNAR:
        density, constants = COLUMNAR[name]
        return tuple(each / density for each in constants)
    long, shear = MATERIALS[name].wave_speed ** 2, (MATERIALS[name].shear_speed or 0) ** 2
    return long, long - 2 * shear, long, shear
