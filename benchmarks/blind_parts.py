"""Seeded parts as they are in service: uneven walls, rolled and coarse metal, and other flaws.

Each is a plate of blind_plates.py that has been changed. Points are offset + i depth.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from blind_plates import PLATES, Plate, draw_plate, plate_in_contact

import dolfinx_fwi as fwi

from known_captures import DATA

type Random = np.random.Generator

# Of austenitic weld metal: its density, and C11, C13, C33 and C44.
_COLUMNAR = 7900, np.array([263e9, 145e9, 216e9, 129e9])
_RING = np.exp(2j * np.pi * np.arange(65) / 64)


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


def _rough_crack(plate: Plate, random: Random) -> Plate:
    steps = 1j * np.exp(1j * (random.uniform(-0.5, 0.5) + random.normal(0, 0.45, 5)))
    line = np.cumsum([0, *steps]) * plate.wavelength * random.uniform(0.25, 0.45)
    return _with_a_crack(plate, _place(plate, random) + line - line.mean())


def _lamination(plate: Plate, random: Random) -> Plate:
    half = plate.wavelength * random.uniform(1.2, 2.2) * np.exp(1j * random.uniform(-0.05, 0.05))
    return _with_a_crack(plate, _place(plate, random) + half * np.array([-1, 1]))


def _inclusion(plate: Plate, random: Random) -> Plate:
    specimen, centre = plate.case.specimen, _place(plate, random)
    wide, high = plate.wavelength * random.uniform([0.4, 0.25], [0.9, 0.45])
    outline = centre + wide * _RING[::8].real + 1j * high * _RING[::8].imag
    slower = random.uniform(0.85, 1.0)
    slag = {
        "within": fwi.Polygon(points=_points(outline[:-1])),
        "density": random.uniform(0.3, 0.5) * specimen.density,
        "wave_speed": slower * specimen.wave_speed,
        "shear_speed": slower * specimen.shear_speed,
    }
    return replace(plate, case=plate.case.updated(specimen={"regions": [slag]}), flaws=[outline])


def _porosity(plate: Plate, random: Random) -> Plate:
    centre, unit, pores = _place(plate, random), plate.wavelength, list[tuple[complex, float]]()
    while len(pores) < 4:
        place = centre + unit * complex(*random.uniform(-0.9, 0.9, 2))
        if all(abs(place - other) > 0.6 * unit for other, _ in pores):
            pores.append((place, unit * random.uniform(0.1, 0.17)))
    truth = [fwi.Circle(center=(place.real, -place.imag), radius=size) for place, size in pores]
    outline = np.concatenate([place + size * _RING for place, size in pores])
    return replace(plate, case=plate.case.updated(truth=truth), flaws=[outline])


def _uneven(plate: Plate, random: Random) -> Plate:
    """Up to 7 % of the wall is gone, which is no flaw yet."""
    length = plate.case.specimen.size[0]
    x = np.linspace(-length / 2, length / 2, round(length / (1.7 * plate.wavelength)) + 1)
    depths = plate.thickness * (1 - random.uniform(0.015, 0.07, len(x)))
    wall = fwi.BelowSpline(points=_points(x + 1j * depths))
    return replace(plate, case=plate.case.updated(truth=[wall]))


def _crack_in_an_uneven_wall(plate: Plate, random: Random) -> Plate:
    plate, x = _uneven(plate, random), _place(plate, random).real
    mouth = complex(x, -float(plate.case.truth[0].spline()(x)))
    up = -1j * plate.wavelength * np.exp(1j * random.uniform(-0.4, 0.4))
    tip = mouth + random.uniform(0.8, 1.8) * up
    return replace(
        _with_a_crack(plate, np.array([mouth - 0.05 * up, tip])), flaws=[np.array([mouth, tip])]
    )


def _stiffness(c11: float, c13: float, c33: float, c55: float) -> list[list[float]]:
    return [[c11, c13, 0], [c13, c33, 0], [0, 0, c55]]


def _rolled(plate: Plate, random: Random) -> Plate:
    specimen = plate.case.specimen
    long, shear = specimen.density * np.square([specimen.wave_speed, specimen.shear_speed])
    along, across = random.uniform([0.98, -0.08], [1.03, 0.04])
    stiffness = _stiffness(along * long, (1 + across) * long - 2 * shear, long, shear)
    changes = {"wave_speed": None, "shear_speed": None, "stiffness": stiffness}
    return replace(plate, case=plate.case.updated(specimen=changes))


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


type Change = Callable[[Plate, Random], Plate]


def _cracked(change: Change) -> Change:
    return lambda plate, random: _straight(change(plate, random), random, (0.8, 1.8))


CHANGES: dict[str, Change] = {
    "small crack": _small_crack,
    "rough crack": _rough_crack,
    "crack in an uneven wall": _crack_in_an_uneven_wall,
    "sound, uneven": _uneven,
    "inclusion": _inclusion,
    "lamination": _lamination,
    "crack in rolled plate": _cracked(_rolled),
    "sound, rolled": _rolled,
    "porosity": _porosity,
    "crack under cladding": _cracked(_clad),
    "sound, clad": _clad,
    "crack in an austenitic weld": _cracked(_austenitic),
    "sound, austenitic": _austenitic,
}
SIMULATED = PLATES + 9 * len(CHANGES)
# That gives 42 sound parts and 118 flaws, and then half as many flaws again in measured blocks.
MEASURED = 60
SEAMS = ("crack in a pipe's seam", "sound, a pipe's seam")
PARTS = SIMULATED + MEASURED + 3 * len(SEAMS)
# Sound blocks: each one's file, thickness and wavelength.
_BLOCKS = ("sound_copper.mat", 0.0265, 0.0019), ("sound_aluminium.mat", 0.0533, 0.00128)


def _measured(random: Random, block: tuple[str, float, float], seed: tuple[int, int]) -> Plate:
    name, thickness, wavelength = block
    case = fwi.Case(specimen={"size": (1, thickness)})
    plate = Plate(f"crack added to {name}", case, wavelength, [], seed)
    return replace(_straight(plate, random, (0.1, 2.5)), measured=DATA / "measured" / name)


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


def draw_part(seed: int, number: int) -> Plate:
    """One of the plates; then each of the `CHANGES` in turn, the measured blocks, and the pipes."""
    if number < PLATES:
        return draw_plate(seed, number)
    random = np.random.default_rng([seed, number])
    if number >= SIMULATED + MEASURED:
        return _seam(random, SEAMS[number % len(SEAMS)], (seed, number))
    if number >= SIMULATED:
        return _measured(random, _BLOCKS[(number - SIMULATED) % 3 // 2], (seed, number))
    kind = list(CHANGES)[(number - PLATES) % len(CHANGES)]
    material = "steel" if "clad" in kind or "austenitic" in kind else None
    plate = plate_in_contact(random, "sound", (seed, number), material)
    return replace(CHANGES[kind](plate, random), kind=kind)
