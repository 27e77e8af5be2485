"""Seeded plates with hidden flaws, and their captures as an instrument would record them."""

from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI
from scipy import fft

import dolfinx_fwi as fwi

MATERIALS = {  # density, wave speed, shear speed
    "steel": (7850, 5920, 3240),
    "aluminium": (2700, 6350, 3110),
    "titanium": (4500, 6100, 3120),
    "copper": (8930, 4700, 2270),
}


@dataclass(frozen=True)
class Plate:
    """`flaws` holds their outlines as offset + i depth. The inspection sees what it is `told`."""

    kind: str
    case: fwi.Case
    wavelength: float
    flaws: list[np.ndarray]
    seed: tuple[int, int]
    told: fwi.Case = field(default_factory=fwi.Case)

    @property
    def thickness(self) -> float:
        """What the user would measure with a caliper."""
        return self.case.specimen.thickness


def plate_in_contact(
    random: np.random.Generator, kind: str, seed: tuple[int, int], material: str | None = None
) -> Plate:
    """Of any material unless one is named, with some kind of hole or crack, or sound."""
    density, *speeds = MATERIALS[material or random.choice(list(MATERIALS))]
    speed, shear = speeds * random.uniform(0.985, 1.015, 2)
    frequency = random.choice([1.5e6, 2.25e6, 3.5e6, 5e6]) * random.uniform(0.9, 1.1)
    wavelength = speed / frequency
    thickness, pitch = wavelength * random.uniform([5.5, 0.45], [8, 0.6])
    elements = int(random.choice([12, 16, 16, 16, 24]))
    while True:
        lines, shapes = _flaws(kind, random, thickness / wavelength, wavelength)
        if _is_clear_of_the_faces(lines, thickness, wavelength):
            break
    length = elements * pitch + 3 * wavelength
    case = fwi.Case(
        specimen={
            "size": (length, thickness),
            "origin": (-length / 2, -thickness),
            "density": density,
            "wave_speed": speed,
            "shear_speed": shear,
            "absorbing": ["left", "right"],
        },
        array={"elements": elements, "pitch": pitch, "width": 0.85 * pitch},
        pulse={"frequency": frequency, "cycles": random.uniform(3, 4)},
        time={"duration": 4.2 * thickness / speed + 5 / frequency},
        mesh={"absorbing_layer": 5 * wavelength},
        reference={"cell_size": 0.32 * wavelength},
        truth=shapes,
    )
    return Plate(kind, case, wavelength, lines, seed)


def _is_clear_of_the_faces(lines: list[np.ndarray], thickness: float, wavelength: float) -> bool:
    depths = np.concatenate([[3 * wavelength], *(line.imag for line in lines)])
    ligaments = thickness - depths[~np.isclose(depths, thickness, atol=0)]
    return depths.min() > 2 * wavelength and ligaments.min() > 0.15 * wavelength


def coupled_plate(
    random: np.random.Generator, couplant: str, kind: str, seed: tuple[int, int]
) -> Plate:
    """Smaller than those in contact, since the couplant's short waves need many cells."""
    material = random.choice(["steel", "aluminium", "titanium"])
    density, *speeds = MATERIALS[material]
    speed, shear = speeds * random.uniform(0.985, 1.015, 2)
    frequency, on_wedge = random.choice([1.5e6, 2.25e6, 3.5e6]), couplant == "rexolite"
    wavelength, outside = speed / frequency, 2330 if on_wedge else 1480
    thickness, elements = wavelength * random.uniform(3.8, 4.4), 16
    pitch = outside / frequency * random.uniform(0.65, 0.75)
    tilt = np.radians(random.uniform(32, 38) if on_wedge else random.uniform(-2, 2))
    height = wavelength * (random.uniform(1.1, 1.5) if on_wedge else random.uniform(2.2, 2.5))
    middle = height + (elements - 1) / 2 * pitch * np.sin(tilt)
    refracted = np.arcsin(np.sin(tilt) * (shear if on_wedge else speed) / outside)
    ahead = middle * np.tan(tilt) + 0.9 * thickness * np.tan(refracted)
    while True:
        lines, shapes = _flaws(
            kind, random, thickness / wavelength, wavelength, ahead / wavelength, 0.6
        )
        if _is_clear_of_the_faces(lines, thickness, wavelength):
            break
    left, right = -3.6 * wavelength, max(ahead + 2.5 * wavelength, 3.6 * wavelength)
    path = 1.45 * thickness / np.cos(refracted) / shear if on_wedge else 1.7 * thickness / speed
    case = fwi.Case(
        specimen={
            "size": (right - left, thickness),
            "origin": (left, -thickness),
            "density": density,
            "wave_speed": speed,
            "shear_speed": shear,
            "absorbing": ["left", "right"],
        },
        array={"elements": elements, "pitch": pitch, "width": 0.85 * pitch, "center": 0},
        coupling={
            "material": couplant,
            "angle": np.degrees(tilt),
            "height": height,
            "attenuation": 0.26 * on_wedge / wavelength,
        },
        pulse={"frequency": frequency, "cycles": random.uniform(3, 4)},
        time={"duration": 2 * (middle / np.cos(tilt) / outside + path) + 4 / frequency},
        mesh={"absorbing_layer": 3 * wavelength},
        reference={"cell_size": (0.38 if on_wedge else 0.3) * wavelength},
        truth=shapes,
    )
    return Plate(f"{kind}, {couplant}", case, wavelength, lines, seed)


def _flaws(
    kind: str,
    random: np.random.Generator,
    wall: float,
    wavelength: float,
    ahead: float = 0.0,
    aside: float = 2.5,
) -> tuple[list[np.ndarray], list[fwi.Circle | fwi.Crack]]:
    """Lengths are in wavelengths until the shapes are made."""

    def point(place: complex) -> tuple[float, float]:
        return wavelength * place.real, -wavelength * place.imag

    if kind == "sound":
        return [], []
    middle = complex(ahead + random.uniform(-aside, aside), random.uniform(2.5, wall - 1))
    length, turn = random.uniform(0.5, 3), np.exp(1j * random.uniform(0, 2 * np.pi))
    if "hole" in kind:
        radii = random.uniform(0.25, 0.75, 1) if kind == "hole" else random.uniform(0.2, 0.45, 2)
        centres = [middle, middle + (radii.sum() + random.uniform(0.4, 2)) * turn]
        holes = list(zip(centres, radii, strict=False))
        ring = np.exp(2j * np.pi * np.arange(65) / 64)
        shapes = [fwi.Circle(center=point(c), radius=wavelength * r) for c, r in holes]
        return [wavelength * (c + r * ring) for c, r in holes], [*shapes]
    root = middle - length / 2 * turn
    if "wall" in kind:
        root, turn = complex(middle.real, wall), -1j * np.exp(1j * random.uniform(-1.1, 1.1))
    arms = [[root, root + length * turn]]
    if "branched" in kind:
        fork = root + random.uniform(0.35, 0.65) * length * turn
        bend = np.exp(1j * random.choice([-1, 1]) * random.uniform(0.5, 1.1))
        arms = [
            [root, fork, arms[0][1]],
            [fork, fork + random.uniform(0.3, 0.5) * length * turn * bend],
        ]
    shapes = [fwi.Crack(points=[point(each) for each in arm]) for arm in arms]
    return [wavelength * np.concatenate(arms)], [*shapes]


def _simulated(case: fwi.Case) -> fwi.Capture:
    """Where Gmsh finds no sound mesh about a random flaw, it gets smaller cells."""
    try:
        return fwi.simulate(case, comm=MPI.COMM_SELF)
    except fwi.InputError:
        finer = case.updated(reference={"cell_size": 0.8 * case.reference.cell_size})
        return fwi.simulate(finer, comm=MPI.COMM_SELF)


def record(plate: Plate) -> fwi.Capture:
    """With uneven elements, a pulse of unknown phase and delay, noise and wrong stated speeds."""
    clean = _simulated(plate.case)
    random = np.random.default_rng([*plate.seed, 1])
    period, samples = 1 / plate.case.pulse.frequency, len(clean.times)
    gains = np.exp(random.normal(0, 0.1, clean.elements))
    delays = period * (random.normal(0, 0.015, clean.elements) + random.uniform(0, 0.4))
    frequencies = fft.rfftfreq(2 * samples, clean.time_step)
    response = gains[:, None] * np.exp(-2j * np.pi * np.outer(delays, frequencies))
    spectra = fft.rfft(clean.traces, 2 * samples) * response[clean.tx] * response[clean.rx]
    traces = fft.irfft(spectra * np.exp(2j * np.pi * random.uniform()))[:, :samples]

    coupling, speed = clean.coupling, plate.wavelength / period
    outside = 2 * coupling.height / coupling.wave_speed if coupling.is_given else 0
    after_the_wall = clean.times > outside + 2 * plate.thickness / speed
    echo = np.median(np.abs(traces[clean.tx == clean.rx][:, after_the_wall]).max(axis=1))
    traces += echo * random.uniform(0.005, 0.03) * random.standard_normal(traces.shape)
    if coupling.is_given:
        # A wedge is as its data sheet says, to a per cent or so. Of water, nothing more is known.
        errors = np.random.default_rng([*plate.seed, 2]).uniform(0.985, 1.015, 3)
        names = ("wave_speed", "shear_speed", "height") * bool(coupling.shear_speed)
        sheet = {name: getattr(coupling, name) * e for name, e in zip(names, errors, strict=False)}
        coupling = fwi.Coupling(
            material=coupling.material, angle=coupling.angle if sheet else None, **sheet
        )
    return replace(
        clean,
        coupling=coupling,
        traces=traces.astype(np.float32),
        wave_speed=speed * random.uniform(0.96, 1.04),
        shear_speed=(clean.shear_speed or 0.545 * speed) * random.uniform(0.96, 1.04),
        frequency=clean.frequency * random.uniform(0.9, 1.1),
    )
