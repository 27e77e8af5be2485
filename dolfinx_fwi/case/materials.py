"""Named materials. The figures are typical; calibration finds a part's own."""

from typing import NamedTuple


class Material(NamedTuple):
    """SI units. A liquid has no shear speed."""

    density: float
    wave_speed: float
    shear_speed: float | None


MATERIALS = {
    "steel": Material(7850, 5920, 3240),
    "aluminium": Material(2700, 6350, 3110),
    "titanium": Material(4500, 6100, 3120),
    "copper": Material(8930, 4700, 2270),
    "rexolite": Material(1050, 2330, 1160),
    "water": Material(1000, 1480, None),
    "concrete": Material(2400, 4200, 2500),
}
# Beyond this ratio of shear to longitudinal speed, the bulk modulus would be negative.
HIGHEST_SHEAR_RATIO = 0.75**0.5
