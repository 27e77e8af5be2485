"""Seeded parts of the kinds that the independent simulator does not draw.

Those are holes, branched and very small cracks, parts in water, pipes, and coarse metal whose
constants are not the named ones. Points are offset + i depth.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from blind_plates import Plate, coupled_plate, plate_in_contact

import dolfinx_fwi as fwi

type Random = np.random.Generator

# Of austenitic weld metal: its density, and C11, C13, C33 and C44.
_COLUMNAR = 7900, np.array([263e9, 145e9, 216e9, 129e9])


def _points(line: np.ndarray) -> np.ndarray:
    """In the case's coordinates."""
    return np.column_stack([line.real, -line.imag])


def _place(plate: Plate, random: Random) -> complex:
    """Under the middle of the array, and clear of both faces."""
    unit = plate.wavelength
    return complex(
        random.uniform(-2, 2) * unit, random.uniform(3.2 * unit, plate.thickness - 2 * unit)
    )


def _with_a_crack(plate: Plate, line: np.ndarray) -> Plate:
    truth = [*plate.case.truth, fwi.Crack(points=_points(line))]
    return replace(plate, case=plate.case.updated(truth=truth), flaws=[line])


def _straight(plate: Plate, random: Random, lengths: tuple[float, float]) -> Plate:
    length = plate.wavelength * np.exp(random.uniform(*np.log(lengths)))
    turn = 1j * np.exp(1j * random.uniform(-0.7, 0.7))
    return _with_a_crack(plate, _place(plate, random) + length * turn * np.array([-0.5, 0.5]))


def _small_crack(plate: Plate, random: Random) -> Plate:
    """Some are too small to find."""
    return _straight(plate, random, (0.06, 0.6))


def _stiffness(c11: float, c13: float, c33: float, c55: float) -> list[list[float]]:
    return [[c11, c13, 0], [c13, c33, 0], [0, 0, c55]]


def _columnar(constants: np.ndarray, lean: float, corners: np.ndarray) -> dict:
    within, stiffness = fwi.Polygon(points=_points(corners)), _stiffness(*constants)
    return {"within": within, "density": _COLUMNAR[0], "stiffness": stiffness, "orientation": lean}


def _clad(plate: Plate, random: Random) -> Plate:
    """Its constants are up to 10 % off the named ones, and it is drawn up to 10 % off."""
    layer, far = plate.wavelength * random.uniform(0.9, 1.4), 40 * plate.wavelength
    depths = plate.thickness + layer * np.array([-1, -1, 1, 1])
    corners = far * np.array([-1, 1, 1, -1]) + 1j * depths
    region = _columnar(_COLUMNAR[1] * random.uniform(0.9, 1.1, 4), random.uniform(-8, 8), corners)
    told = fwi.Case(specimen={"cladding": {"thickness": layer * random.uniform(0.9, 1.1)}})
    return replace(plate, case=plate.case.updated(specimen={"regions": [region]}), told=told)


def _austenitic(plate: Plate, random: Random) -> Plate:
    """A V weld in five fans, in each of which the columns are parallel."""
    unit, constants = plate.wavelength, _COLUMNAR[1] * random.uniform(0.9, 1.1, 4)
    centre, gap, bevel = random.uniform([-unit, 0.6 * unit, 20], [unit, unit, 30])
    halves = gap / 2 + np.array([plate.thickness * np.tan(np.radians(bevel)), 0])
    depths, steepest, regions = np.array([0, plate.thickness]), random.uniform(35, 50), []
    for left in np.arange(-1, 0.9, 0.4):
        sides = [centre + share * halves + 1j * depths for share in (left, left + 0.4)]
        lean = steepest * (left + 0.2) + random.normal(0, 3)
        regions.append(_columnar(constants, lean, np.append(sides[0], sides[1][::-1])))
    weld = {"center": centre + random.uniform(-0.2, 0.2) * unit, "bevel": bevel, "root_gap": gap}
    told = fwi.Case(specimen={"weld": weld | {"material": "austenitic weld"}})
    return replace(plate, case=plate.case.updated(specimen={"regions": regions}), told=told)


def _crack_under_cladding(plate: Plate, random: Random) -> Plate:
    return _straight(_clad(plate, random), random, (0.8, 1.8))


def _crack_in_an_austenitic_weld(plate: Plate, random: Random) -> Plate:
    return _straight(_austenitic(plate, random), random, (0.8, 1.8))


def _bead(centre: float, half_width: float, level: float, rise: float) -> dict:
    along = np.linspace(-1, 1, 9)
    outline = centre + half_width * along + 1j * (level + rise * (1 - along**2))
    return {"proud": True, "within": fwi.Polygon(points=_points(outline))}


def _seam(random: Random, kind: str, seed: tuple[int, int]) -> Plate:
    """A pipe of 6 inches under a wedge. The fit is told where the weld is, to a millimetre."""
    thickness, centre = random.uniform([0.0135, 0.0285], [0.0145, 0.030])
    cap, root = random.uniform([[0.007, 0.001], [0.002, 0.0007]], [[0.008, 0.002], [0.003, 0.0014]])
    mouth = complex(centre - root[0], thickness)
    tip = mouth - 1j * random.uniform(0.002, 0.004) * np.exp(1j * random.uniform(-0.3, 0.1))
    case = fwi.Case(
        specimen={
            "size": (0.052, thickness),
            "origin": (-0.008, -thickness),
            "radius": 0.084,
            "material": "steel",
            "absorbing": ["left", "right"],
            "regions": [
                _bead(centre, cap[0], 0, -cap[1]),
                _bead(centre, root[0], thickness, root[1]),
            ],
        },
        array={"elements": 16, "pitch": 0.00075, "width": 0.00065, "center": 0},
        coupling={"material": "rexolite", "angle": 35, "height": 0.003, "attenuation": 100},
        pulse={"frequency": 2.25e6, "cycles": random.uniform(3, 4)},
        time={"duration": 3.3e-5},
        mesh={"absorbing_layer": 0.008},
        reference={"cell_size": 0.001},
    )
    weld = {"center": centre + random.uniform(-0.001, 0.001), "bevel": 25}
    plate = Plate(kind, case, 0.00263, [], seed, fwi.Case(specimen={"weld": weld}))
    return _with_a_crack(plate, np.array([mouth, tip])) if "crack" in kind else plate


IN_CONTACT = "hole", "pair of holes", "branched crack", "branched wall crack"
COUPLED = "hole, rexolite", "hole, water", "crack, water", "wall crack, water"
# How each of these is made from a sound plate, and that plate's material if it must have one.
CHANGES: dict[str, tuple[Callable[[Plate, Random], Plate], str | None]] = {
    "small crack": (_small_crack, None),
    "crack under cladding": (_crack_under_cladding, "steel"),
    "crack in an austenitic weld": (_crack_in_an_austenitic_weld, "steel"),
}
SEAMS = "crack in a pipe's seam", "sound, a pipe's seam"
KINDS = (*IN_CONTACT, *COUPLED, *CHANGES, *SEAMS)
PARTS = 3 * len(KINDS)


def draw_part(seed: int, number: int) -> Plate:
    """Return one of the `KINDS`, which follow each other in turn."""
    random, kind = np.random.default_rng([seed, number]), KINDS[number % len(KINDS)]
    if kind in IN_CONTACT:
        return plate_in_contact(random, kind, (seed, number))
    if kind in COUPLED:
        flaw, couplant = kind.split(", ")
        return coupled_plate(random, couplant, flaw, (seed, number))
    if kind in SEAMS:
        return _seam(random, kind, (seed, number))
    change, material = CHANGES[kind]
    plate = plate_in_contact(random, "sound", (seed, number), material)
    return replace(change(plate, random), kind=kind)
